//! Our own form of gauge table.

use crate::formats::FormatError;
use crate::formats::gauges::GaugeRow;
use crate::formats::gauges::headings::Field;
use crate::model::format_time;

/// Writes rows in the form that [`super::read`] takes back unchanged.
pub fn write_gauge_csv(rows: &[GaugeRow]) -> Result<Vec<u8>, FormatError> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(
        Field::ALL[..=Field::Network as usize]
            .iter()
            .map(|field| field.name()),
    )?;
    let number = |value: Option<f64>| value.map(|value| value.to_string()).unwrap_or_default();
    for GaugeRow {
        station,
        place,
        reading,
        error_sd_mm,
        network,
        ..
    } in rows
    {
        let (time, period) = reading
            .map(|(period, _)| (format_time(period.end), period.length().to_string()))
            .unwrap_or_default();
        let value = number(reading.and_then(|(_, depth_mm)| depth_mm));
        writer.write_record([
            station,
            &time,
            &period,
            &value,
            &number(place.map(|p| p.lon)),
            &number(place.map(|p| p.lat)),
            &number(*error_sd_mm),
            &network.clone().unwrap_or_default(),
        ])?;
    }
    writer
        .into_inner()
        .map_err(|error| error.to_string().into())
}
