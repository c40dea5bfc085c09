//! The fields of a gauge row, and the headings and keys that people give them.

use super::hints::{GaugeHints, parse_unit};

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
}

pub const FIELDS: usize = 13;

/// Each field's own name, then its usual ones, best first, in lower case and without punctuation.
const NAMES: [(&str, &str); FIELDS] = [
    (
        "station",
        "station stationid stationsid stationcode stationno stationnumber stn gaugeid gauge siteid sitecode siteno site \
         locationid sensorid deviceid id code stationname sitename location name",
    ),
    (
        "time",
        "datetime timestamp time endtime timeend end validtime obstime observationtime zeitstempel messdatum localtime \
         ts date datum",
    ),
    ("period", "period duration interval timestep"),
    (
        "value",
        "value rain rainfall precipitation precip prcp rainfallamount precipitationamount rainamount raindepth depth \
         amount rr niederschlag neerslag pluie wert tips rainrate rainfallrate intensity rainintensity",
    ),
    ("lon", "lon longitude long lng geolaenge"),
    ("lat", "lat latitude geobreite"),
    ("error_sd", "errorsd"),
    ("network", "network"),
    ("start", "starttime timestart start"),
    ("unit", "unit units"),
    ("x", "x easting xcoord rechtswert"),
    ("y", "y northing ycoord hochwert"),
    ("since", "since validfrom"),
];

/// Stamps that are spread over columns: those that must be there, and those that may follow.
const SPLIT_STAMPS: [(&[&str], &[&str]); 3] = [
    (&["date datum yyyymmdd", "time zeit uhrzeit tijd hhmm"], &[]),
    (&["date datum yyyymmdd", "hour hh"], &["minute min"]),
    (
        &["year", "month", "day"],
        &["hour time", "minute min", "second"],
    ),
];

impl Field {
    pub const ALL: [Self; FIELDS] = {
        use Field::*;
        [
            Station, Time, Period, Value, Lon, Lat, ErrorSd, Network, Start, Unit, X, Y, Since,
        ]
    };

    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    fn rank(self, word: &str) -> Option<usize> {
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
    word: String,
    /// A unit or a zone, in lower case.
    pub remark: String,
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
            .split_once(['(', '['])
            .map(|(label, rest)| (label, rest.trim_end_matches([')', ']'])));
        let suffixed = || {
            let tails = text
                .rmatch_indices(['_', ' '])
                .take(2)
                .map(|(at, _)| (&text[..at], &text[at + 1..]));
            tails.filter(|(_, tail)| is_remark(tail)).last()
        };
        let (label, remark) = bracketed.or_else(suffixed).unwrap_or((text, ""));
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
        self.word.contains("local")
            || self
                .remark
                .split_whitespace()
                .any(|word| zones.contains(&word))
            || ["utc+", "utc-", "gmt+", "gmt-"]
                .iter()
                .any(|offset| self.remark.replace(' ', "").contains(offset))
    }
}

pub fn position(headings: &[Heading], name: &str) -> Option<usize> {
    let exact = headings
        .iter()
        .position(|heading| heading.text == name.trim());
    exact.or_else(|| {
        headings
            .iter()
            .position(|heading| heading.text.to_lowercase() == name.trim().to_lowercase())
    })
}

/// The columns of each field. Only a stamp may have several.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    pub columns: [Vec<usize>; FIELDS],
    /// A field that two columns have an equal claim to.
    pub doubt: Option<Field>,
}

impl Mapping {
    /// `None` if a column that the hints name is not there.
    pub fn of(headings: &[Heading], hints: &GaugeHints) -> Option<Self> {
        let mut mapping = Self::default();
        for field in Field::ALL {
            let Some(name) = hints.column(field) else {
                continue;
            };
            let parts = || {
                name.split('+')
                    .map(|part| position(headings, part))
                    .collect()
            };
            mapping.columns[field as usize] = position(headings, name)
                .map(|column| vec![column])
                .or_else(parts)?;
        }
        if !mapping.has(Field::Time) {
            mapping.columns[Field::Time as usize] = split_stamp(headings).unwrap_or_default();
        }
        for field in Field::ALL {
            if !mapping.has(field) {
                mapping.find(field, headings);
            }
        }
        let mut in_mm = mapping
            .spare(headings)
            .filter(|&column| headings[column].has_rain_unit());
        if let (Some(only), None, false) = (in_mm.next(), in_mm.next(), mapping.has(Field::Value)) {
            drop(in_mm);
            mapping.columns[Field::Value as usize] = vec![only];
        }
        Some(mapping)
    }

    fn find(&mut self, field: Field, headings: &[Heading]) {
        let mut claims: Vec<(usize, usize)> = self
            .spare(headings)
            .filter_map(|column| Some((field.rank(&headings[column].word)?, column)))
            .collect();
        claims.sort_unstable();
        // A station may have a code and a name, but of two kinds of rain neither is the better.
        if let [(best, _), (second, _), ..] = claims[..]
            && (best == second || (field == Field::Value && best > 0))
        {
            self.doubt = Some(field);
        }
        self.columns[field as usize].extend(claims.first().map(|(_, column)| column));
    }

    pub fn has(&self, field: Field) -> bool {
        !self.columns[field as usize].is_empty()
    }

    pub fn first(&self, field: Field) -> Option<usize> {
        self.columns[field as usize].first().copied()
    }

    pub fn count(&self) -> usize {
        Field::ALL
            .into_iter()
            .filter(|&field| self.has(field))
            .count()
    }

    /// The columns that have a heading and no field.
    pub fn spare<'a>(&self, headings: &'a [Heading]) -> impl Iterator<Item = usize> + use<'a> {
        let taken: Vec<usize> = self.columns.concat();
        (0..headings.len())
            .filter(move |column| !headings[*column].text.is_empty() && !taken.contains(column))
    }
}

fn split_stamp(headings: &[Heading]) -> Option<Vec<usize>> {
    let find = |names: &&str| {
        headings
            .iter()
            .position(|heading| names.split(' ').any(|name| name == heading.word))
    };
    if find(&"datetime timestamp").is_some() {
        return None;
    }
    SPLIT_STAMPS.iter().find_map(|(needed, optional)| {
        let needed: Vec<usize> = needed.iter().map(find).collect::<Option<_>>()?;
        Some(
            needed
                .into_iter()
                .chain(optional.iter().map_while(find))
                .collect(),
        )
    })
}
