//! The cells of one gauge row, whichever format they came in, and the checks on them.

use std::borrow::Cow;

use super::drafts::{Draft, Measured};
use super::headings::{FIELDS, Field, Heading, Mapping};
use super::hints::{GaugeHints, Series, parse_unit};
use super::stamps::{Written, Zone};
use crate::formats::FormatError;
use crate::formats::units::Unit;
use crate::model::{LonLat, Projection, Span};

const MISSING: [&str; 12] = [
    "", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "-", "--", "---", "\u{2013}",
];
const TRACE: [&str; 3] = ["t", "tr", "trace"];

/// The text of each field, indexed by [`Field`]; `None` where the row has no such column or key.
pub type Cells<'a> = [Option<Cow<'a, str>>; FIELDS];

/// Reads the rows under one set of headings.
pub struct RowReader<'a> {
    hints: &'a GaugeHints,
    pub mapping: Mapping,
    projection: Option<Projection>,
    unit: Unit,
    /// The unit of a period that is a bare number.
    period_unit: String,
    zone: Option<Zone>,
    /// Whether the headings are our own, and so say nothing that a rewritten file would lose.
    pub is_plain: bool,
}

impl<'a> RowReader<'a> {
    /// `values` are the headings of the values: one, or one for each station.
    pub fn new(
        headings: &[Heading],
        mapping: Mapping,
        values: &[&Heading],
        hints: &'a GaugeHints,
    ) -> Result<Self, FormatError> {
        let heading = |field: Field| mapping.first(field).map(|column| &headings[column]);
        if let Some(field) = mapping.doubt {
            return Err(format!(
                "two columns could be the {}; choose with --gauge-columns (gauges.columns)",
                field.name()
            )
            .into());
        }
        let stated: Vec<Option<Unit>> = values
            .iter()
            .map(|heading| parse_unit(&heading.remark).ok())
            .collect();
        if stated.windows(2).any(|pair| pair[0] != pair[1]) {
            return Err(
                "the columns have different units; name the one with the rain in --gauge-columns"
                    .into(),
            );
        }
        let unit = stated.first().copied().flatten().or(hints
            .unit
            .as_deref()
            .map(parse_unit)
            .transpose()?);
        let is_tips = hints.kind == Some(Series::Tips);
        let doubtful = |heading: &&&Heading| {
            heading.needs_unit() || (mapping.has(Field::Value) && !heading.remark.is_empty())
        };
        if unit.is_none()
            && !mapping.has(Field::Unit)
            && (is_tips || values.iter().any(|heading| doubtful(&heading)))
        {
            let what = values
                .first()
                .filter(|_| !is_tips)
                .map_or("a tip".to_owned(), |heading| format!("{:?}", heading.text));
            return Err(
                format!("the unit of {what} is not known; set --gauge-unit (gauges.unit)").into(),
            );
        }
        let summed = |heading: &&Heading| {
            ["cumul", "running", "counter"]
                .iter()
                .any(|word| heading.text.to_lowercase().contains(word))
        };
        if let Some(heading) = values
            .iter()
            .copied()
            .find(summed)
            .filter(|_| hints.kind.is_none())
        {
            return Err(format!(
                "{:?} may be a running total; set --gauge-kind (gauges.kind)",
                heading.text
            )
            .into());
        }
        let stamps = || {
            mapping.columns[Field::Time as usize]
                .iter()
                .map(|&column| &headings[column])
        };
        if let Some(local) =
            stamps().find(|heading| heading.is_local_time() && hints.zone.is_none())
        {
            return Err(format!(
                "{:?} is not in UTC; set --gauge-zone (gauges.zone)",
                local.text
            )
            .into());
        }
        let projection = hints.crs.as_deref().map(Projection::parse).transpose()?;
        if projection.is_none()
            && mapping.has(Field::X)
            && mapping.has(Field::Y)
            && !mapping.has(Field::Lon)
        {
            return Err(
                "the projection of x and y is not known; set --gauge-crs (gauges.crs)".into(),
            );
        }
        Ok(Self {
            hints,
            projection,
            unit: unit.unwrap_or(Unit::Depth(1.0)),
            period_unit: heading(Field::Period)
                .map(|heading| heading.remark.clone())
                .unwrap_or_default(),
            zone: stamps()
                .any(|heading| ["utc", "gmt"].contains(&heading.remark.as_str()))
                .then_some(Zone::UTC),
            is_plain: Field::ALL.into_iter().enumerate().all(|(k, field)| {
                heading(field).is_none_or(|heading| {
                    k <= Field::Network as usize && heading.text == field.name()
                })
            }),
            mapping,
        })
    }

    /// Picks each field's cell; the parts of a stamp are joined.
    pub fn cells<'t>(&self, cell: impl Fn(usize) -> Option<&'t str>) -> Cells<'t> {
        self.mapping
            .columns
            .each_ref()
            .map(|columns| match columns[..] {
                [] => None,
                [only] => cell(only).map(Cow::Borrowed),
                _ => Some(
                    columns
                        .iter()
                        .map(|&column| cell(column))
                        .collect::<Option<Vec<_>>>()?
                        .join(" ")
                        .into(),
                ),
            })
    }

    pub fn read(&self, line: u64, cells: &Cells<'_>) -> Result<Draft, String> {
        let cell = |field: Field| cells[field as usize].as_deref().map(str::trim);
        let filled = |field: Field| cell(field).filter(|text| !text.is_empty());
        let number = |field: Field| {
            parse_number(cell(field).unwrap_or_default())
                .map_err(|text| format!("{} {text:?} is not a number", field.name()))
        };
        let stamp = |field: Field, format: Option<&str>| {
            let written = filled(field)
                .map(|text| Written::parse(text, format, self.hints.date_order))
                .transpose();
            let written = written.map_err(|why| format!("{} {why}", field.name()))?;
            Ok::<_, String>(written.map(|written| Written {
                zone: written.zone.or(self.zone),
                ..written
            }))
        };

        let station = if cell(Field::Station).is_some() {
            filled(Field::Station)
        } else {
            self.hints.station.as_deref()
        };
        let place = match (number(Field::Lon)?, number(Field::Lat)?, &self.projection) {
            (Some(lon), Some(lat), _) => Some(LonLat { lon, lat }),
            (None, None, Some(projection)) => match (number(Field::X)?, number(Field::Y)?) {
                (Some(x), Some(y)) => Some(unproject(projection, x, y)?),
                (None, None) => None,
                _ => return Err("x and y must be given together".into()),
            },
            (None, None, None) => None,
            _ => return Err("lon and lat must be given together".into()),
        };
        let mut draft = Draft::new(line, station.ok_or("station is missing")?, place);
        draft.network = filled(Field::Network).map(str::to_owned);
        if place.is_some()
            && [Field::Time, Field::Period, Field::Value]
                .iter()
                .all(|&field| filled(field).is_none())
        {
            return Ok(Draft {
                since: stamp(Field::Since, None)?,
                ..draft
            });
        }

        let format = self.hints.time_format.as_deref();
        let start = stamp(Field::Start, format)?;
        let end = stamp(Field::Time, format)?;
        let length = filled(Field::Period).map(|text| {
            text.parse::<Span>().or_else(|why| {
                format!("{text}{}", self.period_unit)
                    .parse()
                    .map_err(|_| format!("period {why}"))
            })
        });
        let value = match cell(Field::Value) {
            None if self.hints.kind == Some(Series::Tips) => Some(1.0),
            None => return Err("value is missing; write null where there is none".into()),
            Some(text) if TRACE.iter().any(|word| text.eq_ignore_ascii_case(word)) => Some(0.0),
            Some(text) if self.hints.kind == Some(Series::Counter) && may_be_thousands(text) => {
                return Err(format!(
                    "value {text:?} may have a thousands separator or a decimal comma; write it with a point"
                ));
            }
            Some(_) => number(Field::Value)?,
        };
        draft.measured = Some(Measured {
            start,
            end,
            length: length.transpose()?,
            value,
            unit: filled(Field::Unit)
                .map(parse_unit)
                .transpose()?
                .unwrap_or(self.unit),
            error_sd_mm: number(Field::ErrorSd)?,
        });
        Ok(draft)
    }
}

/// `x` and `y` are in the projection's own unit.
pub fn unproject(projection: &Projection, x: f64, y: f64) -> Result<LonLat, String> {
    let metres = projection.metres_in_stated_unit();
    projection
        .unproject(x * metres, y * metres)
        .ok_or_else(|| format!("x {x} and y {y} lie outside the projection"))
}

fn may_be_thousands(text: &str) -> bool {
    text.split_once(',')
        .is_some_and(|(whole, rest)| rest.len() == 3 && whole.len() <= 3 && whole != "0")
}

/// No depth or angle reaches a thousand with decimals, so a lone comma is a decimal comma.
pub fn parse_number(text: &str) -> Result<Option<f64>, &str> {
    if MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let respelt = || {
        // With both marks, the first groups thousands.
        let marks = text
            .find([',', '.'])
            .zip(text.rfind([',', '.']))
            .map(|(first, last)| (&text[first..=first], &text[last..=last]));
        let plain = marks
            .filter(|(first, last)| first != last)
            .map_or(text.to_owned(), |(first, _)| text.replace(first, ""));
        plain
            .replacen(',', ".", 1)
            .replacen('\u{2212}', "-", 1)
            .replace(['\u{a0}', '\u{202f}'], "")
            .parse::<f64>()
    };
    text.parse()
        .or_else(|_| respelt())
        .ok()
        .filter(|number: &f64| number.is_finite())
        .map(Some)
        .ok_or(text)
}
