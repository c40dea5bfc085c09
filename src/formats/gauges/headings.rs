//! The fields of a gauge row, and the headings and keys that people give them.

use super::hints::parse_unit;
use super::parameters::{is_among, is_another_quantity, words};
use super::zones::Zone;
use crate::model::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Field {
    Station,
    Time,
    Period,
    Value,
    Lon,
    Lat,
    ErrorSd,
    Network,
    Start,
    Unit,
    X,
    Y,
    /// The date from which a position in a station list holds.
    Since,
    Zone,
    Quality,
    /// What the value is of, in a table of several quantities.
    Parameter,
    /// Of a link's second end. Only the reader of links asks for them.
    #[serde(skip)]
    FarLon,
    #[serde(skip)]
    FarLat,
    Temperature,
    Wind,
    GaugeType,
}

pub const FIELDS: usize = 21;

/// Each field's own name, then its usual ones, best first, in lower case and without punctuation.
const NAMES: [(&str, &str); FIELDS] = [
    (
        "station",
        "station stationid stationsid stationcode stationno stationnumber stn gaugeid gauge siteid sitecode siteno site \
         locationid sensorid deviceid stid tsid id code stationname sitename location name",
    ),
    (
        "time",
        "datetime timestamp time endtime timeend end validtime obstime observationtime zeitstempel messdatum localtime \
         ts phenomenontime date datum",
    ),
    ("period", "period duration interval timestep"),
    (
        "value",
        "value tsvalue rain rainfall precipitation precip prcp rainfallamount precipitationamount rainamount raindepth depth \
         amount rr niederschlag neerslag pluie wert tips rainrate rainfallrate intensity rainintensity",
    ),
    ("lon", "lon longitude long lng stationlongitude geolaenge"),
    ("lat", "lat latitude stationlatitude geobreite"),
    ("error_sd", "errorsd"),
    ("network", "network"),
    ("start", "starttime timestart start"),
    ("unit", "unit units uom tsunitsymbol usunits"),
    ("x", "x easting xcoord rechtswert"),
    ("y", "y northing ycoord hochwert"),
    ("since", "since validfrom"),
    ("zone", "timezone tz tzcd utcoffset"),
    (
        "quality",
        "quality qualityflag qualitycode qc qcflag flag dataflag qflag qualifier qualifiers status",
    ),
    (
        "parameter",
        "parameter parametername parametercd param parametertypename variable variablename element datatype sensortype \
         observedproperty measurand",
    ),
    ("lon_b", ""),
    ("lat_b", ""),
    (
        "temperature",
        "temperature airtemperature airtemp temperaturec",
    ),
    ("wind", "wind windspeed windms"),
    ("gauge_type", "gaugetype"),
];

impl Field {
    pub const ALL: [Self; FIELDS] = {
        use Field::*;
        [
            Station,
            Time,
            Period,
            Value,
            Lon,
            Lat,
            ErrorSd,
            Network,
            Start,
            Unit,
            X,
            Y,
            Since,
            Zone,
            Quality,
            Parameter,
            FarLon,
            FarLat,
            Temperature,
            Wind,
            GaugeType,
        ]
    };

    /// Those that a layout of gauges may name.
    pub fn of_gauges() -> impl Iterator<Item = Self> {
        Self::ALL
            .into_iter()
            .filter(|field| !matches!(field, Self::FarLon | Self::FarLat))
    }

    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    /// Whether a reading can do without it.
    pub fn is_optional(self) -> bool {
        use Field::*;
        matches!(
            self,
            Lon | Lat | X | Y | ErrorSd | Network | Since | Temperature | Wind | GaugeType
        )
    }

    /// Whether it only says something about other fields.
    pub fn is_remark(self) -> bool {
        self >= Self::Zone
    }

    /// Whether it is a column of our own form of table.
    pub fn is_own(self) -> bool {
        self <= Self::Network || self >= Self::Temperature
    }

    pub fn rank(self, word: &str) -> Option<usize> {
        NAMES[self as usize]
            .1
            .split_whitespace()
            .position(|name| name == word)
    }
}

/// A heading like `Rain (mm)` or `time_utc`, taken apart.
#[derive(Clone, Debug)]
pub struct Heading {
    pub text: String,
    /// The text without its remark.
    pub label: String,
    pub word: String,
    /// A unit or a zone, in lower case.
    pub remark: String,
    pub zone: Option<Zone>,
}

impl Heading {
    pub fn new(text: &str) -> Self {
        let text = text.trim();
        let plain = |text: &str| {
            text.to_lowercase()
                .chars()
                .filter(|c| c.is_alphanumeric())
                .collect::<String>()
        };
        let is_remark = |tail: &str| {
            let tail = tail.to_lowercase().replace('_', "/");
            let words = [
                "utc", "gmt", "local", "min", "minutes", "s", "seconds", "h", "hours", "deg",
                "wgs84", "mmh",
            ];
            words.contains(&tail.as_str())
                || (!tail.starts_with(|c: char| c.is_ascii_digit()) && parse_unit(&tail).is_ok())
        };
        let bracketed = text
            .split_once(['(', '[', '（'])
            .map(|(label, rest)| (label, rest.trim_end_matches([')', ']', '）'])));
        let suffixed = || {
            let tails = text
                .rmatch_indices(['_', ' '])
                .take(2)
                .map(|(at, _)| (&text[..at], &text[at + 1..]));
            tails.filter(|(_, tail)| is_remark(tail)).last()
        };
        let zone = Zone::within(text);
        let zoned = || {
            zone.filter(|(at, _)| *at > 0)
                .map(|(at, _)| (text[..at].trim_end_matches([' ', ',', '_']), &text[at..]))
        };
        let (label, mut remark) = bracketed
            .or_else(suffixed)
            .or_else(zoned)
            .unwrap_or((text, ""));
        // The USGS's code for rain, which is in inches.
        if is_usgs_rain(text) {
            remark = "in";
        }
        let remark = remark
            .trim()
            .to_lowercase()
            .replace('_', "/")
            .replace("mmh", "mm/h");
        Self {
            text: text.to_owned(),
            label: label.trim().to_owned(),
            word: plain(label),
            remark,
            zone: zone.map(|(_, zone)| zone),
        }
    }

    /// Metres are more often a height than rain.
    pub fn has_rain_unit(&self) -> bool {
        parse_unit(&self.remark).is_ok()
            && (self.remark.contains("mm") || self.remark.starts_with("in"))
    }

    /// Whether the heading names something that is not a depth.
    pub fn needs_unit(&self) -> bool {
        ["rate", "intensity", "tips"]
            .iter()
            .any(|word| self.word.ends_with(word))
    }

    pub fn is_local_time(&self) -> bool {
        let zones = [
            "local", "lt", "cet", "cest", "mez", "mesz", "bst", "est", "edt", "cst", "pst", "lst",
            "aest",
        ];
        let has_zone = self
            .remark
            .split_whitespace()
            .any(|word| zones.contains(&word));
        self.zone.is_none() && (self.word.contains("local") || has_zone)
    }

    /// Whether it names rain, and says nothing else that would change how the values are read.
    pub fn is_plainly_rain(&self) -> bool {
        let words = words(&self.label);
        let is_rain = |word: &String| is_among(word, "rain rainfall precip precipitation prcp");
        let is_harmless = |word: &String| {
            is_rain(word)
                || is_among(
                    word,
                    "tot amount depth height gauge value mm in inch inches",
                )
                || period_in(word).is_some()
        };
        is_usgs_rain(&self.text) || (words.iter().any(is_rain) && words.iter().all(is_harmless))
    }

    /// Leaves it to be found only by its very name.
    pub fn rule_out(&mut self) {
        self.label.clear();
        self.word.clear();
    }

    pub fn is_another_quantity(&self) -> bool {
        is_another_quantity(&self.label)
    }

    /// The unit in the middle of a heading like `Rain_mm_Tot`.
    pub fn inner_unit(&self) -> Option<String> {
        let is_unit = |word: &String| is_among(word, "mm in inch inches");
        words(&self.label)
            .into_iter()
            .find(is_unit)
            .filter(|_| self.is_plainly_rain())
    }

    /// The period in a heading like `rain_24h`.
    pub fn period(&self) -> Option<Span> {
        words(self.label.rsplit('.').next()?)
            .iter()
            .find_map(|word| period_in(word))
    }
}

fn is_usgs_rain(heading: &str) -> bool {
    heading.ends_with("_00045") || heading.ends_with("_00045_00006")
}

/// Not `10m`, which may be a height.
fn period_in(word: &str) -> Option<Span> {
    let unit = word.trim_start_matches(|c: char| c.is_ascii_digit());
    word.parse()
        .ok()
        .filter(|_| is_among(unit, "min h hr hour hours"))
}
