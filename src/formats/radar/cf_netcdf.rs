//! Gridded rain in CF NetCDF, classic or NetCDF-4.

use netcdf_reader::{NcFile, NcVariable};

use super::{Contents, Format, RadarHints};
use crate::formats::FormatError;
use crate::formats::archive::NamedFile;
use crate::formats::cf::{issue_times, read_times, text_attribute};
use crate::formats::coding::Coding;
use crate::formats::hdf5::{is_netcdf, open_netcdf, reopen_for_chunks};
use crate::formats::limits::{MAX_SCANS, check_count, values_in};
use crate::formats::raster::Metadata;
use crate::formats::raster::netcdf::{Layout, Role, fields, role};
use crate::formats::units::Unit;
use crate::model::{Period, ScanHeader, Span};

pub const FORMAT: Format = Format {
    name: "cf-netcdf",
    recognises: |bytes| is_netcdf(bytes),
    open,
};

fn open(named: &NamedFile, hints: &RadarHints) -> Result<Contents, FormatError> {
    let file = open_netcdf(named.bytes.clone())?;
    let (variable, unit) = rain_variable(&file, hints)?;
    let layout = Layout::of(&file, variable)?;
    let grid = layout.grid(&file, hints.placement())?;
    let periods = match periods(&file, variable, layout.time)? {
        Some(periods) => periods,
        None => vec![Period::ending(hints.time_from_name(named)?, Span::ZERO)],
    };
    let issued = issue_times(&file)?;
    // One time of issue for the file, or one for each scan.
    let issue = |index: usize| {
        if issued.len() == periods.len() {
            issued.get(index)
        } else {
            issued.iter().min()
        }
    };
    let observed: Vec<usize> = (0..periods.len())
        .filter(|&index| issue(index).is_none_or(|issue| periods[index].end <= *issue))
        .collect();
    if observed.is_empty() && !periods.is_empty() {
        return Err(FormatError::forecast(
            "its times lie after its forecast_reference_time",
        ));
    }
    let headers = observed
        .iter()
        .map(|&i| ScanHeader {
            period: periods[i],
            quantity: unit.quantity(),
        })
        .collect();
    let coding = match ["scale_factor", "add_offset"]
        .iter()
        .any(|key| variable.attribute(key).is_some())
    {
        true => Coding {
            unit: Some(unit),
            ..Coding::default()
        },
        false => hints.coding(&Metadata::default(), unit),
    };
    let forecasts = periods.len() - observed.len();
    let walked = layout.time.filter(|_| observed.len() > 1);
    let reopened = reopen_for_chunks(&named.bytes, &variable.name, walked);
    let file = reopened.transpose()?.unwrap_or(file);
    let read = move |index: usize| layout.read(&file, observed[index], coding);
    Ok(Contents {
        forecasts,
        ..Contents::new(grid, headers, read)
    })
}

fn rain_variable<'a>(
    file: &'a NcFile,
    hints: &RadarHints,
) -> Result<(&'a NcVariable, Unit), FormatError> {
    let fields = fields(file)?;
    let stated =
        |variable: &NcVariable| text_attribute(variable, "units").filter(|unit| !unit.is_empty());
    let describe = |variable: &&NcVariable| {
        format!(
            "{} [{}]",
            variable.name,
            stated(variable).unwrap_or("no units".into())
        )
    };
    let all = fields.iter().map(describe).collect::<Vec<_>>().join(", ");
    // The unit that was given is for a variable that states none, or for the one asked for by name.
    let unit = |variable: &NcVariable| match stated(variable) {
        Some(text) if hints.variable.is_none() => Unit::parse(&text, hints.zr.unwrap_or_default()),
        text => hints.unit(text.as_deref()).ok(),
    };

    let mut candidates: Vec<(&NcVariable, Unit)> = fields
        .iter()
        .filter_map(|&variable| Some((variable, unit(variable)?)))
        .collect();
    match &hints.variable {
        Some(name) => candidates.retain(|(variable, _)| variable.name == *name),
        None => {
            let named_rain = |variable: &NcVariable| {
                let names = ["standard_name", "long_name"]
                    .map(|key| text_attribute(variable, key).unwrap_or_default());
                let words = format!("{} {}", variable.name, names.join(" ")).to_lowercase();
                // "terrain" holds "rain".
                ["precip", "rain", "reflectivity"]
                    .iter()
                    .any(|word| words.replace("terrain", "").contains(word))
                    && !words.contains("error")
            };
            // Metres may be heights and metres a second winds, so those must be named as rain.
            let sure = |unit: Unit| !matches!(unit, Unit::Depth(factor) | Unit::Rate(factor) if factor == 1000.0 || factor == 3.6e6);
            let any_named = candidates.iter().any(|(variable, _)| named_rain(variable));
            candidates.retain(|&(variable, unit)| {
                if any_named {
                    named_rain(variable)
                } else {
                    sure(unit)
                }
            });
        }
    }
    let advice = match candidates[..] {
        [only] => return Ok(only),
        [] => {
            "no variable to read has a unit of rain (mm, mm/h, dBZ); set --radar-unit (radar.unit) and --radar-variable"
        }
        _ => "several variables could be the rain; name one with --radar-variable (radar.variable)",
    };
    Err(format!("{advice}; the fields are: {all}").into())
}

/// `None` where the file has no time.
fn periods(
    file: &NcFile,
    variable: &NcVariable,
    dimension: Option<usize>,
) -> Result<Option<Vec<Period>>, FormatError> {
    let variables = file.variables()?;
    let single = |candidate: &&NcVariable| {
        role(candidate) == Some(Role::Time) && candidate.shape().iter().all(|&size| size == 1)
    };
    let time = match dimension {
        Some(position) => file.variable(&variable.dimensions[position].name)?,
        None => match variables
            .iter()
            .filter(single)
            .min_by_key(|v| !v.name.contains("valid") && v.name != "time")
        {
            Some(scalar) => scalar,
            None => return Ok(None),
        },
    };
    check_count(values_in(&time.shape()), MAX_SCANS, "scans")?;
    let stamps = read_times(file, time, &time.name)?;
    let periods: Vec<Period> =
        match text_attribute(time, "bounds").filter(|name| file.variable(name).is_ok()) {
            None => stamps
                .iter()
                .map(|&end| Period { start: end, end })
                .collect(),
            Some(name) => {
                let bounds = read_times(file, time, &name)?;
                if bounds.len() != 2 * stamps.len() {
                    return Err(format!("{name} must hold a start and an end for each time").into());
                }
                bounds
                    .chunks(2)
                    .map(|pair| Period {
                        start: pair[0].min(pair[1]),
                        end: pair[0].max(pair[1]),
                    })
                    .collect()
            }
        };
    Ok(Some(periods))
}
