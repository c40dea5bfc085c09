//! Dates and times as people and loggers spell them.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::zones::Zone;
use crate::model::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
}

/// A stamp as it was written. What it means may depend on the rest of the file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Written {
    /// The date if the day comes first, and if the month does.
    pub dates: [Option<NaiveDate>; 2],
    /// Since midnight, up to 24 hours.
    pub seconds: Option<u32>,
    pub zone: Option<Zone>,
}

impl From<Time> for Written {
    fn from(time: Time) -> Self {
        Self::at(time.naive_utc(), Some(Zone::UTC))
    }
}

impl Written {
    fn at(time: NaiveDateTime, zone: Option<Zone>) -> Self {
        // Loggers and spreadsheets leave 09:59:59.9996 where they mean 10:00.
        let seconds = ((time.time() - NaiveTime::MIN).num_milliseconds() + 500) / 1000;
        Self {
            dates: [Some(time.date()); 2],
            seconds: Some(seconds as u32),
            zone,
        }
    }

    /// By the clock that it was written by.
    pub fn later_by(self, time: TimeDelta) -> Option<Self> {
        let since_midnight = TimeDelta::seconds(self.seconds.unwrap_or(0).into());
        let midnight = self.dates[0]?.and_time(NaiveTime::MIN);
        Some(Self::at(
            midnight.checked_add_signed(since_midnight.checked_add(&time)?)?,
            self.zone,
        ))
    }

    pub fn parse(
        text: &str,
        format: Option<&str>,
        order: Option<DateOrder>,
    ) -> Result<Self, String> {
        let text = text.trim();
        let parsed = match format {
            Some(format) => Self::by_format(text, format),
            None if text.len() > 64 => None,
            None => Self::from_number(text)
                .or_else(|| Self::from_words(&text.to_ascii_uppercase(), order)),
        };
        parsed.ok_or_else(|| match format {
            Some(format) => format!("{text:?} is not a time like {format}"),
            None => {
                format!("{text:?} is not a time like 2024-11-26T02:00:00Z; --gauge-time-format sets another layout")
            }
        })
    }

    fn by_format(text: &str, format: &str) -> Option<Self> {
        if let Ok(time) = DateTime::parse_from_str(text, format) {
            return Some(time.to_utc().into());
        }
        let time = NaiveDateTime::parse_from_str(text, format).or_else(|_| {
            NaiveDateTime::parse_from_str(&format!("{text} 0"), &format!("{format} %M"))
        });
        let date = || {
            Some(Self {
                dates: [Some(NaiveDate::parse_from_str(text, format).ok()?); 2],
                seconds: None,
                zone: None,
            })
        };
        time.ok().map(|time| Self::at(time, None)).or_else(date)
    }

    /// Digits from the year down, else Unix time, else a spreadsheet's days.
    fn from_number(text: &str) -> Option<Self> {
        if !text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || b".,".contains(&byte))
        {
            return None;
        }
        let number: f64 = text.replace(',', ".").parse().ok()?;
        let whole = text.find(['.', ',']).unwrap_or(text.len());
        let unix = |seconds: f64| Some(DateTime::from_timestamp(seconds.round() as i64, 0)?.into());
        match whole {
            // Unix times start with 19 from 2030 on.
            10 if text.starts_with("19") && !is_date_and_hour(text) => unix(number),
            8 | 10 | 12 | 14 if text.starts_with("19") || text.starts_with("20") => {
                Self::from_words(&format!("{} {}", &text[..8], &text[8..whole]), None)
                    .filter(|_| number.fract() == 0.0)
            }
            10 => unix(number),
            13 => unix(number / 1e3),
            16 => unix(number / 1e6),
            19 => unix(number / 1e9),
            5 if (25_000.0..60_000.0).contains(&number) => {
                let origin = NaiveDate::from_ymd_opt(1899, 12, 30)?.and_time(NaiveTime::MIN);
                let stamp = Self::at(
                    origin + TimeDelta::seconds((number * 86_400.0).round() as i64),
                    None,
                );
                Some(Self {
                    seconds: stamp.seconds.filter(|_| whole < text.len()),
                    ..stamp
                })
            }
            _ => None,
        }
    }

    fn from_words(text: &str, order: Option<DateOrder>) -> Option<Self> {
        const MONTHS: [&str; 12] = [
            "JANUARY",
            "FEBRUARY",
            "MARCH",
            "APRIL",
            "MAY",
            "JUNE",
            "JULY",
            "AUGUST",
            "SEPTEMBER",
            "OCTOBER",
            "NOVEMBER",
            "DECEMBER",
        ];
        const WEEKDAYS: [&str; 7] = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"];
        let mut rest = text;
        let mut numbers = Vec::new();
        let mut month = None;
        while numbers.len() + usize::from(month.is_some()) < 3 {
            rest = rest.trim_start_matches([' ', '-', '/', '.', ',', '\u{a0}']);
            let digits = rest.starts_with(|c: char| c.is_ascii_digit());
            let same = |c: char| {
                if digits {
                    c.is_ascii_digit()
                } else {
                    c.is_ascii_alphabetic()
                }
            };
            let word;
            (word, rest) = rest.split_at(rest.find(|c| !same(c)).unwrap_or(rest.len()));
            match word.len() {
                8 if digits && numbers.is_empty() => {
                    numbers.extend([&word[..4], &word[4..6], &word[6..]])
                }
                _ if digits => numbers.push(word),
                _ if ["ST", "ND", "RD", "TH"].contains(&word)
                    || WEEKDAYS.iter().any(|day| word.starts_with(day)) => {}
                3.. if month.is_none() => {
                    month = Some(MONTHS.iter().position(|name| name.starts_with(word))? as u32 + 1)
                }
                _ => return None,
            }
        }
        // With points the day comes first everywhere. Two digits for the year leave even its place open.
        let dotted = text
            .trim_start_matches(|c: char| c.is_ascii_digit())
            .starts_with('.')
            && order.is_none();
        let date = |year: &str, month: u32, day: &str| {
            let year = match year.len() {
                4 => year.parse().ok()?,
                2 => (year.parse::<i32>().ok()? + 30) % 100 + 1970,
                _ => return None,
            };
            NaiveDate::from_ymd_opt(year, month, day.parse().ok()?)
        };
        let dates = match (&numbers[..], month) {
            (&[year, day], Some(month)) if year.len() == 4 => [date(year, month, day); 2],
            (&[day, year], Some(month)) => [date(year, month, day); 2],
            (&[year, month, day], None) if year.len() == 4 => {
                [date(year, month.parse().ok()?, day); 2]
            }
            (&[day, month, year], None) if dotted => [date(year, month.parse().ok()?, day); 2],
            (&[a, b, year], None) if year.len() == 4 || order.is_some() => [
                date(year, b.parse().ok()?, a),
                date(year, a.parse().ok()?, b),
            ],
            _ => return None,
        };
        let (seconds, zone) =
            clock(rest.trim_start_matches([' ', 'T', '_', ',', '-', ':', '\u{a0}']))?;
        dates.iter().any(Option::is_some).then_some(Self {
            dates,
            seconds,
            zone,
        })
    }
}

/// Whether ten digits can be a year, month, day and hour of a gauge's record.
pub fn is_date_and_hour(text: &str) -> bool {
    let date = text
        .get(..8)
        .and_then(|date| NaiveDate::parse_from_str(date, "%Y%m%d").ok());
    date.is_some()
        && ("1940".."2100").contains(&text)
        && text.get(8..10).is_some_and(|hour| hour <= "24")
}

/// The time of day and the zone, each of which may be absent.
fn clock(text: &str) -> Option<(Option<u32>, Option<Zone>)> {
    let (digits, mut rest) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !":., ".contains(c))
            .unwrap_or(text.len()),
    );
    let parts: Vec<&str> = digits
        .split([':', '.', ',', ' '])
        .filter(|part| !part.is_empty())
        .collect();
    let number = |text: &str| text.parse::<u32>().ok();
    let (mut hour, minute, second, fraction) = match parts[..] {
        [] => return rest.is_empty().then_some((None, None)),
        [hour] if hour.len() <= 2 => (number(hour)?, 0, 0, "0"),
        [packed] if packed.len() <= 4 => (number(packed)? / 100, number(packed)? % 100, 0, "0"),
        [packed] | [packed, _] if packed.len() == 6 => (
            number(&packed[..2])?,
            number(&packed[2..4])?,
            number(&packed[4..])?,
            *parts.get(1).unwrap_or(&"0"),
        ),
        // 10.5 is more likely half past than five past.
        [_, minute] if minute.len() != 2 && digits.contains(['.', ',']) => return None,
        [hour, minute] => (number(hour)?, number(minute)?, 0, "0"),
        [hour, minute, second] => (number(hour)?, number(minute)?, number(second)?, "0"),
        [hour, minute, second, fraction] => {
            (number(hour)?, number(minute)?, number(second)?, fraction)
        }
        _ => return None,
    };
    rest = rest.trim_start();
    for (suffix, hours) in [
        ("AM", 0),
        ("PM", 12),
        ("A.M.", 0),
        ("P.M.", 12),
        ("A", 0),
        ("P", 12),
    ] {
        let after = rest
            .strip_prefix(suffix)
            .filter(|after| suffix.len() > 1 || after.is_empty());
        if let Some(after) = after.filter(|_| hour <= 12) {
            (hour, rest) = (hour % 12 + hours, after.trim_start());
        }
    }
    let zone = match rest.split('[').next()?.trim() {
        "" => None,
        other => Some(Zone::of_a_stamp(other, false)?),
    };
    let seconds = (hour <= 24 && minute < 60 && second <= 60)
        .then(|| hour * 3600 + minute * 60 + second + u32::from(fraction.as_bytes()[0] >= b'5'))?;
    (seconds <= 86_400).then_some((Some(seconds), zone))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_spellings_give_one_time() {
        let expected = NaiveDate::from_ymd_opt(2024, 6, 25)
            .unwrap()
            .and_hms_opt(14, 0, 0)
            .unwrap();
        let spellings = "2024-06-25T14:00:00Z|2024/6/25 14:00|25.06.2024 14:00|25.06.24 14.00|25/06/2024 14:00:00|\
            6/25/2024 2:00 pm|25-Jun-24 14:00|June 25th, 2024 2:00 PM|Tue, 25 Jun 2024 16:00:00 +0200|2024062514|\
            20240625 14|20240625T140000Z|202406251400|2024 6 25 14 0|1719324000|1719324000000|45468.58333333|\
            2024-06-25 13:59:59.9996|2024-06-25T09:00-05:00|2024-06-25 15:00 UTC+1|2024-06-25 16:00 CEST|\
            6/25/2024 2:00p|1719324000000000000";
        for text in spellings.split('|') {
            let Written {
                dates,
                seconds,
                zone,
            } = Written::parse(text, None, None).unwrap();
            let local = dates[0].or(dates[1]).unwrap().and_time(NaiveTime::MIN)
                + TimeDelta::seconds(seconds.unwrap().into());
            assert_eq!(
                zone.unwrap_or(Zone::UTC).to_utc(local).single(),
                Some(expected.and_utc()),
                "{text}"
            );
        }
        for text in [
            "",
            "soon",
            "2024-13-01 10:00",
            "2024-06-25 24:30",
            "01/02/03 10:00",
            "2024-06-25 10:00 CST",
            "12",
        ] {
            assert!(Written::parse(text, None, None).is_err(), "{text}");
        }
    }
}
