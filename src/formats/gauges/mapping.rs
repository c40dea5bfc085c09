//! Which column is which field.

use super::headings::{FIELDS, Field, Heading};
use super::hints::GaugeHints;

/// Stamps that are spread over columns: those that must be there, and those that may follow.
const SPLIT_STAMPS: [(&[&str], &[&str]); 3] = [
    (&["date datum yyyymmdd", "time zeit uhrzeit tijd hhmm"], &[]),
    (&["date datum yyyymmdd", "hour hh"], &["minute min"]),
    (
        &["year", "month", "day"],
        &["hour time", "minute min", "second"],
    ),
];

/// A `*` in the name stands for any text, unless a heading has the very name.
pub fn position(headings: &[Heading], name: &str) -> Option<usize> {
    let name = name.trim();
    let lower = name.to_lowercase();
    let find =
        |fits: &dyn Fn(&str) -> bool| headings.iter().position(|heading| fits(&heading.text));
    let by_ends = || {
        let (start, end) = lower
            .split_once('*')
            .filter(|(start, end)| start.len() + end.len() > 0)?;
        find(&|text| {
            text.to_lowercase()
                .strip_prefix(start)
                .is_some_and(|rest| rest.ends_with(end))
        })
    };
    find(&|text| text == name)
        .or_else(|| find(&|text| text.to_lowercase() == lower))
        .or_else(by_ends)
}

/// The columns of each field. Only a stamp may have several.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    pub columns: [Vec<usize>; FIELDS],
    /// A field that two columns have an equal claim to.
    pub doubt: Option<Field>,
    /// The stations' names, where the station's column may only number the rows.
    pub other_name: Option<usize>,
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
            match position(headings, name)
                .map(|column| vec![column])
                .or_else(parts)
            {
                Some(columns) => mapping.columns[field as usize] = columns,
                None if hints.is_lenient && field.is_optional() => {}
                None => return None,
            }
        }
        let is_open = |mapping: &Self, field| !mapping.has(field) && !hints.leaves_out(field);
        if is_open(&mapping, Field::Time) {
            mapping.columns[Field::Time as usize] = split_stamp(headings).unwrap_or_default();
        }
        for field in Field::ALL {
            if field == Field::Quality && is_open(&mapping, field) {
                mapping.find_flag_of_value(headings);
            }
            if is_open(&mapping, field) {
                mapping.find(field, headings, hints);
            }
        }
        if is_open(&mapping, Field::Value) {
            mapping.guess_value(headings, |heading| {
                heading.has_rain_unit()
                    && !heading.word.is_empty()
                    && !heading.is_another_quantity()
            });
        }
        if is_open(&mapping, Field::Value) {
            mapping.guess_value(headings, Heading::is_plainly_rain);
        }
        if is_open(&mapping, Field::Quality) {
            mapping.find_flag_of_value(headings);
        }
        Some(mapping)
    }

    fn find(&mut self, field: Field, headings: &[Heading], hints: &GaugeHints) {
        // A column that `only` chooses by has done its work.
        let is_chosen_by = |column: usize| {
            hints
                .only
                .iter()
                .flatten()
                .any(|(name, _)| position(headings, name) == Some(column))
        };
        let mut claims: Vec<(usize, usize)> = self
            .spare(headings)
            .filter(|&column| field != Field::Parameter || !is_chosen_by(column))
            .filter_map(|column| Some((field.rank(&headings[column].word)?, column)))
            .collect();
        claims.sort_unstable();
        // A station may have a code and a name, but of two kinds of rain neither is the better.
        if let [(best, first), (second, other), ..] = claims[..] {
            if !field.is_remark() && (best == second || (field == Field::Value && best > 0)) {
                self.doubt = Some(field);
            }
            if field == Field::Station && headings[first].word == "id" {
                self.other_name = Some(other);
            }
        }
        self.columns[field as usize].extend(claims.first().map(|(_, column)| column));
    }

    fn guess_value(&mut self, headings: &[Heading], fits: fn(&Heading) -> bool) {
        let fitting: Vec<usize> = self
            .spare(headings)
            .filter(|&column| fits(&headings[column]))
            .collect();
        if fitting.len() == 1 {
            self.columns[Field::Value as usize] = fitting;
        }
    }

    /// One that is named after the value, like `rain_qc`.
    fn find_flag_of_value(&mut self, headings: &[Heading]) {
        let Some(value) = self.first(Field::Value) else {
            return;
        };
        let is_flag = |column: &usize| {
            let rest = headings[*column].word.strip_prefix(&headings[value].word);
            rest.is_some_and(|rest| rest == "cd" || Field::Quality.rank(rest).is_some())
        };
        self.columns[Field::Quality as usize] = Vec::from_iter(self.spare(headings).find(is_flag));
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
            .filter(|&field| self.has(field) && !field.is_remark())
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
