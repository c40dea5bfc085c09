//! What a gauge file may not say about itself. Where it does say, the file counts.

use std::collections::BTreeMap;
use std::str::FromStr;

use serde::Deserialize;

use super::headings::Field;
use super::stamps::{DateOrder, Zone};
use crate::formats::FormatError;
use crate::formats::units::{Stamp, Unit, ZrRelation};
use crate::model::{Projection, Span};

/// What the values are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Series {
    /// Depths or rates, each over its own period
    #[default]
    Periods,
    /// Running totals, which may be reset
    Counter,
    /// Tips of a bucket, one a row unless a value counts them
    Tips,
}

/// The heading, or the path in JSON, of each field that has no usual name.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Columns(pub BTreeMap<Field, String>);

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pair = |pair: &str| {
            let (key, heading) = pair.split_once('=')?;
            Some((
                Field::ALL
                    .into_iter()
                    .find(|field| field.name() == key.trim())?,
                heading.trim().to_owned(),
            ))
        };
        let fields = Field::ALL.map(Field::name).join(", ");
        let pairs = text.split(',').map(pair).collect::<Option<_>>();
        pairs.map(Self).ok_or(format!(
            "write FIELD=HEADING, with commas between; the fields are {fields}"
        ))
    }
}

/// One layout of gauge files.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GaugeHints {
    /// Headings or JSON paths, like station=STN,time=DATE+HOUR,value=RH
    #[arg(
        id = "gauge_columns",
        long = "gauge-columns",
        value_name = "FIELD=NAME,..."
    )]
    pub columns: Option<Columns>,
    /// Rows count only if each of these columns has one of its values.
    #[arg(skip)]
    pub only: Option<BTreeMap<String, Vec<String>>>,
    /// The names of the files, with * for any text and {station} for the station
    #[arg(id = "gauge_files", long = "gauge-files", value_name = "PATTERN")]
    pub files: Option<String>,
    /// The station, where the file names none
    #[arg(id = "gauge_station", long = "gauge-station", value_name = "NAME")]
    pub station: Option<String>,
    /// Take station 00020 and station 20 to be the same
    #[arg(
        id = "gauge_strip_zeros",
        long = "gauge-strip-zeros",
        num_args = 0,
        default_missing_value = "true"
    )]
    pub strip_zeros: Option<bool>,
    /// The NetCDF variable or FEWS parameter to read
    #[arg(id = "gauge_variable", long = "gauge-variable", value_name = "NAME")]
    pub variable: Option<String>,
    /// What the values are [default: periods]
    #[arg(id = "gauge_kind", long = "gauge-kind", value_name = "KIND")]
    pub kind: Option<Series>,
    /// The unit of the values, such as 0.1mm, in or mm/h; for tips, the size of one
    #[arg(id = "gauge_unit", long = "gauge-unit", value_name = "UNIT")]
    pub unit: Option<String>,
    /// Values that mean missing, besides -99, -999 and the like
    #[arg(
        id = "gauge_missing",
        long = "gauge-missing",
        value_name = "CODES",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    pub missing: Option<Vec<f64>>,
    /// A value that means a trace of rain, which counts as 0 mm
    #[arg(
        id = "gauge_trace",
        long = "gauge-trace",
        value_name = "CODE",
        allow_negative_numbers = true
    )]
    pub trace: Option<f64>,
    /// The time that a value covers, where the file does not say
    #[arg(id = "gauge_period", long = "gauge-period", value_name = "LENGTH")]
    pub period: Option<Span>,
    /// Whether a stamp is the start or the end of that time [default: end]
    #[arg(id = "gauge_stamp", long = "gauge-stamp", value_name = "WHICH")]
    pub stamp: Option<Stamp>,
    /// The zone of stamps without an offset, like Europe/Berlin or +01:00 [default: UTC]
    #[arg(
        id = "gauge_zone",
        long = "gauge-zone",
        value_name = "ZONE",
        allow_hyphen_values = true
    )]
    pub zone: Option<Zone>,
    /// How to read a date like 01/02/2024
    #[arg(
        id = "gauge_date_order",
        long = "gauge-date-order",
        value_name = "ORDER"
    )]
    pub date_order: Option<DateOrder>,
    /// The layout of the stamps, like "%y%j %H%M", where it is not a usual one
    #[arg(
        id = "gauge_time_format",
        long = "gauge-time-format",
        value_name = "PATTERN"
    )]
    pub time_format: Option<String>,
    /// The time of day of a stamp that is only a date, from 0h to 24h
    #[arg(
        id = "gauge_time_of_day",
        long = "gauge-time-of-day",
        value_name = "LENGTH"
    )]
    pub time_of_day: Option<Span>,
    /// The projection of x and y, as EPSG:n, a PROJ string or WKT
    #[arg(id = "gauge_crs", long = "gauge-crs", value_name = "CRS")]
    pub crs: Option<String>,
    /// The code page of text that is not Unicode [default: windows-1252]
    #[arg(id = "gauge_encoding", long = "gauge-encoding", value_name = "NAME")]
    pub encoding: Option<String>,
    /// The network of readings that name none
    #[arg(id = "gauge_network", long = "gauge-network", value_name = "NAME")]
    pub network: Option<String>,
}

macro_rules! each_field {
    ($then:ident) => {
        $then!(columns only files station strip_zeros variable kind unit missing trace period stamp zone date_order
            time_format time_of_day crs encoding network)
    };
}

impl GaugeHints {
    /// These flags laid over each configured layout, or alone where there is none.
    pub fn over(self, layouts: Vec<Self>) -> Vec<Self> {
        macro_rules! any_set {
            ($($field:ident)*) => { $(self.$field.is_some())||* };
        }
        if layouts.is_empty() && each_field!(any_set) {
            return vec![self];
        }
        let laid_over = |layout: Self| {
            macro_rules! filled {
                ($($field:ident)*) => { Self { $($field: self.$field.clone().or(layout.$field)),* } };
            }
            each_field!(filled)
        };
        layouts.into_iter().map(laid_over).collect()
    }

    pub fn check(&self) -> Result<(), FormatError> {
        self.crs.as_deref().map(Projection::parse).transpose()?;
        if let (Some(name), None) = (&self.encoding, self.code_page()) {
            return Err(
                format!("{name:?} is not a code page like windows-1250 or shift_jis").into(),
            );
        }
        match (
            self.unit.as_deref().map(parse_unit).transpose()?,
            self.kind.unwrap_or_default(),
        ) {
            (Some(Unit::Rate(_)), Series::Counter | Series::Tips) => {
                Err("a counter or a tip must be a depth, not a rate".into())
            }
            _ => Ok(()),
        }
    }

    pub(super) fn code_page(&self) -> Option<&'static encoding_rs::Encoding> {
        encoding_rs::Encoding::for_label(self.encoding.as_ref()?.as_bytes())
    }

    pub(super) fn column(&self, field: Field) -> Option<&str> {
        Some(self.columns.as_ref()?.0.get(&field)?)
    }

    pub(super) fn names_columns(&self) -> bool {
        self.columns
            .as_ref()
            .is_some_and(|columns| !columns.0.is_empty())
    }

    /// These hints for a file of this name, or `None` if they are for other files.
    pub(super) fn for_file(&self, name: &str) -> Option<Self> {
        let Some(pattern) = &self.files else {
            return Some(self.clone());
        };
        let pieces = pattern.replace("{station}", "*\0");
        let mut pieces = pieces.split('*').peekable();
        let mut rest = name.strip_prefix(pieces.next()?)?;
        let mut station = None;
        while let Some(piece) = pieces.next() {
            let text = piece.trim_start_matches('\0');
            let skipped = if pieces.peek().is_some() {
                rest.split_once(text)?.0
            } else {
                rest.strip_suffix(text)?
            };
            if piece.starts_with('\0') {
                station = Some(skipped.to_owned());
            }
            rest = &rest[skipped.len() + text.len()..];
        }
        rest.is_empty().then(|| Self {
            station: station.or(self.station.clone()),
            ..self.clone()
        })
    }
}

pub(super) fn parse_unit(text: &str) -> Result<Unit, String> {
    let unit = Unit::parse(text, ZrRelation::default())
        .filter(|unit| !matches!(unit, Unit::Reflectivity(_)));
    unit.ok_or_else(|| format!("{text:?} is not a unit of rain like mm, 0.1mm, in or mm/h"))
}

/// The layouts that may apply to one file.
pub(super) struct Layouts {
    /// Those that name columns, and so apply where the file has them all.
    pub mapped: Vec<GaugeHints>,
    /// For any other file.
    pub general: GaugeHints,
    /// Whether a file that gets `general` has missed every configured layout.
    pub unmatched: bool,
}

impl Layouts {
    pub fn for_file(all: &[GaugeHints], name: &str) -> Self {
        let (mapped, general): (Vec<_>, Vec<_>) = all
            .iter()
            .filter_map(|hints| hints.for_file(name))
            .partition(GaugeHints::names_columns);
        let unmatched = general.is_empty() && !all.is_empty();
        // A station list seldom has the columns of the readings, but shares their names and projection.
        let shared = || GaugeHints {
            crs: mapped.iter().find_map(|hints| hints.crs.clone()),
            strip_zeros: mapped.iter().find_map(|hints| hints.strip_zeros),
            ..GaugeHints::default()
        };
        let general = general.into_iter().next().unwrap_or_else(shared);
        Self {
            mapped,
            general,
            unmatched,
        }
    }
}
