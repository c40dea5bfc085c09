//! The time that each scan stands for.

use chrono::NaiveDate;

use super::RadarHints;
use crate::formats::FormatError;
use crate::formats::units::Stamp;
use crate::model::{Period, Quantity, ScanHeader, Span, Time, time_from_seconds};

const LONGEST_SCAN: Span = Span::hours(24 * 31);

/// From year, month, day, hour, minute and second.
pub fn civil_time(fields: [i32; 6]) -> Result<Time, FormatError> {
    let [_, month, day, hour, minute, second] = fields.map(|field| field as u32);
    let time = NaiveDate::from_ymd_opt(fields[0], month, day)
        .and_then(|date| date.and_hms_opt(hour, minute, second));
    let time = time.and_then(|time| time_from_seconds(time.and_utc().timestamp()));
    time.ok_or_else(|| format!("the file's date and time, {fields:?}, do not exist").into())
}

/// Gives a period to the scans that came with a stamp only, and says so if it had to assume one.
/// A rate may stay an instant.
pub fn settle(
    headers: &mut [ScanHeader],
    hints: &RadarHints,
) -> Result<Option<String>, FormatError> {
    let ends: Vec<_> = headers.iter().map(|header| header.period.end).collect();
    let interval = hints.interval.filter(|span| *span > Span::ZERO);
    let cadence = Span::cadence(&ends);
    let mut assumed = None;
    for header in headers.iter_mut() {
        header.period = header.period.with_last_second();
        if header.period.is_instant() {
            let unknown = "the file does not say over what time its rain fell; set --radar-interval (radar.interval)";
            let length = match interval {
                Some(interval) => interval,
                None if header.quantity == Quantity::Rate && hints.stamp != Some(Stamp::Start) => {
                    Span::ZERO
                }
                None => *assumed.insert(cadence.ok_or(unknown)?),
            };
            header.period = Stamp::period(hints.stamp, header.period.end, length);
        }
        if header.period.start > header.period.end || header.period.length() > LONGEST_SCAN {
            return Err(format!(
                "a scan runs from {} to {}",
                header.period.start, header.period.end
            )
            .into());
        }
    }
    let mut periods: Vec<Period> = headers.iter().map(|header| header.period).collect();
    periods.sort_unstable();
    if let Some(twice) = periods.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(format!("the file holds two scans of {}", twice[0]).into());
    }
    Ok(assumed.map(|length| {
        format!(
            "each scan was taken to last {length}, the spacing of the stamps; set --radar-interval if that is wrong"
        )
    }))
}
