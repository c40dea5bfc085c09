//! Reads bytes as thoroughly as the service would, and asserts what must hold of any result.

use bytes::Bytes;

use crate::formats::{
    FormatError, GaugeHints, Moves, NamedFile, RadarHints, Series, Stations, open_radars,
    read_gauges,
};
use crate::model::{Span, StepClock};

/// Larger grids are legal, but slow to try by the thousand.
const MAX_CELLS_TO_DECODE: usize = 1_000_000;

fn named(bytes: &[u8]) -> NamedFile {
    NamedFile {
        name: "rain_202406010100".into(),
        bytes: Bytes::copy_from_slice(bytes),
    }
}

/// The number of values that were read.
pub fn radar(bytes: &[u8]) -> Result<usize, FormatError> {
    let hints = RadarHints {
        crs: Some("EPSG:32632".into()),
        unit: Some("mm".into()),
        name_time: Some("%Y%m%d%H%M".into()),
        interval: Some(Span::minutes(5)),
        ..RadarHints::default()
    };
    let mut count = 0;
    for file in open_radars(named(bytes), &hints)?
        .iter()
        .filter(|file| file.grid.cells() <= MAX_CELLS_TO_DECODE)
    {
        for index in 0..file.headers.len().min(3) {
            let values = file.scan(index)?.values;
            assert!(
                values.len() == file.grid.cells()
                    && values.iter().all(|v| v.is_nan() || (0.0..=3e4).contains(v))
            );
            count += values.len();
        }
    }
    Ok(count)
}

/// The number of readings, under the default layout.
pub fn gauges(bytes: &[u8]) -> Result<usize, FormatError> {
    let local = GaugeHints {
        zone: "Europe/Berlin".parse().ok(),
        crs: Some("EPSG:32632".into()),
        ..GaugeHints::default()
    };
    let nested = GaugeHints {
        columns: "station=device.id,time=data.at,value=data.mm".parse().ok(),
        ..local.clone()
    };
    let kind = |kind| GaugeHints {
        kind: Some(kind),
        unit: Some("0.2mm".into()),
        ..local.clone()
    };
    let read = |layouts: &[GaugeHints]| {
        let mut file = read_gauges(named(bytes), layouts)?;
        file.follow_moves(&mut Moves::new());
        let series = file.series;
        let clock = StepClock::new(Span::hours(1), Span::ZERO)?;
        let readings = series.readings(file.into_readings(&mut Stations::new()).0, clock);
        assert!(
            readings
                .iter()
                .all(|r| r.period.start < r.period.end && r.depth_mm.is_none_or(|mm| mm >= 0.0))
        );
        Ok(readings.len())
    };
    for layouts in [
        vec![nested, kind(Series::Counter)],
        vec![kind(Series::Tips)],
        vec![local.clone()],
    ] {
        drop(read(&layouts));
    }
    read(&[])
}
