//! ODIM composites and images.

use super::{Layer, Rain};
use crate::formats::archive::NamedFile;
use crate::formats::hdf5::shape_of;
use crate::formats::radar::Contents;
use crate::formats::units::Stamp;
use crate::formats::{FormatError, RadarHints};
use crate::model::{Axis, Grid, LonLat, Projection, Quantity, Span, Time};

/// A product's window may end a little after its nominal time; a forecast ends at least a scan later.
const LATEST_AFTER_NOMINAL: Span = Span::minutes(4);

pub fn open(
    mut layers: Vec<Rain>,
    file: &NamedFile,
    hints: &RadarHints,
) -> Result<Contents, FormatError> {
    let best = layers.iter().map(|rain| rain.layer.rank()).min();
    layers.retain(|rain| Some(rain.layer.rank()) == best);
    let mut headers = Vec::new();
    let mut kept = Vec::new();
    let mut forecasts = 0;
    for rain in layers {
        let nominal = rain.layer.nominal_time(file, hints)?;
        let header = rain.layer.header(nominal, rain.unit);
        if is_forecast(&rain, nominal, hints) {
            forecasts += 1;
        } else if !headers.contains(&header) {
            // Several layers of one time are heights or variants; the first is the main one.
            headers.push(header);
            kept.push(rain);
        }
    }
    let evidence = "it is simulated or ends after its nominal time (if that is a sum's start, set --radar-stamp start)";
    let first = &kept
        .first()
        .ok_or_else(|| FormatError::forecast(evidence))?
        .layer;
    let grid = grid(first, hints)?;
    for rain in &kept[1..] {
        if grid.flips_from(&self::grid(&rain.layer, hints)?).is_none() {
            return Err("the ODIM datasets lie on different grids".into());
        }
    }
    let single_radar = first.attributes.text("object").as_deref() == Some("IMAGE");
    let site = if single_radar {
        first.site()
    } else {
        String::new()
    };
    Ok(Contents {
        site,
        forecasts,
        ..Contents::new(grid, headers, move |index| kept[index].values())
    })
}

fn is_forecast(Rain { layer, unit, .. }: &Rain, nominal: Time, hints: &RadarHints) -> bool {
    let by_end = unit.quantity() == Quantity::Depth && hints.stamp != Some(Stamp::Start);
    let time = layer.time(if by_end { "end" } else { "start" });
    layer
        .attributes
        .text("simulated")
        .is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
        || time.is_some_and(|time| time > nominal + LATEST_AFTER_NOMINAL)
}

/// ODIM gives the outer corners of the corner cells, and stores the northern row first.
fn grid(
    Layer {
        data, attributes, ..
    }: &Layer,
    hints: &RadarHints,
) -> Result<Grid, FormatError> {
    let (height, width) = shape_of(data)?;
    let own = attributes
        .text("projdef")
        .map(|text| Projection::parse(&text))
        .transpose();
    let projection = hints
        .placement()
        .projection(own.map_err(FormatError::from))?;
    let corner = |name: &str| {
        let [lon, lat] = ["lon", "lat"].map(|axis| attributes.number(&format!("{name}_{axis}")));
        projection.project(LonLat {
            lon: lon?,
            lat: lat?,
        })
    };
    let stated = attributes
        .number("xscale")
        .zip(attributes.number("yscale"))
        .map(|(dx, dy)| (dx.abs(), dy.abs()));
    let stated = stated.filter(|_| !projection.is_geographic());
    let columns = width as f64;
    let rows = height as f64;
    let (west, south, east, north) = match (["LL", "UR", "UL", "LR"].map(corner), stated) {
        ([Some((west, south)), Some((east, north)), ..], _)
        | ([.., Some((west, north)), Some((east, south))], _) => (west, south, east, north),
        ([Some((west, south)), ..], Some((dx, dy))) => {
            (west, south, west + dx * columns, south + dy * rows)
        }
        ([_, _, Some((west, north)), _], Some((dx, dy))) => {
            (west, north - dy * rows, west + dx * columns, north)
        }
        _ => {
            return Err(
                "the ODIM corners (LL_lon, LL_lat, UR_lon, UR_lat) are missing or off the map"
                    .into(),
            );
        }
    };
    let east = if projection.is_geographic() && east < west {
        east + 360.0
    } else {
        east
    };
    let spanned_x = (east - west) / columns;
    let spanned_y = (north - south) / rows;
    let misfit = |spanned: f64, stated: f64, cells: f64| {
        (spanned / stated - 1.0).abs() > (1.5 / cells).max(0.01)
    };
    // The cell size may be in the projection's own unit.
    let unit = projection.metres_in_stated_unit();
    let (dx, dy) = match stated {
        Some((dx, dy)) if misfit(spanned_x, dx, columns) => (dx * unit, dy * unit),
        other => other.unwrap_or((spanned_x.abs(), spanned_y.abs())),
    };
    if misfit(spanned_x, dx, columns) || misfit(spanned_y, dy, rows) {
        return Err(format!(
            "the corners give cells of {spanned_x:.1} by {spanned_y:.1} m, but xscale and yscale say {dx} by {dy}"
        )
        .into());
    }
    // Centred between the corners, which is also right where a writer gave the corner cells' centres.
    let x = Axis::regular((west + east - dx * (columns - 1.0)) / 2.0, dx, width)?;
    let y = Axis::regular((south + north + dy * (rows - 1.0)) / 2.0, -dy, height)?;
    Ok(Grid::new(projection, x, y)?)
}
