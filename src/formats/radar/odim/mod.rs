//! ODIM HDF5 (EUMETNET OPERA's data model, versions 2.0 to 2.4).

mod cartesian;
mod polar;

use chrono::NaiveDateTime;
use hdf5_reader::Dataset;
use hdf5_reader::group::Group;

use super::{Contents, Format, RadarHints};
use crate::formats::FormatError;
use crate::formats::archive::NamedFile;
use crate::formats::coding::Coding;
use crate::formats::hdf5::{Attributes, has_groups, numbered, open_hdf5, read_values};
use crate::formats::raster::Metadata;
use crate::formats::units::Unit;
use crate::model::{Period, Quantity, ScanHeader, Span, Time, time_from_seconds};

pub const FORMAT: Format = Format {
    name: "odim-hdf5",
    recognises: |bytes| has_groups(bytes, &["/dataset1/data1"]),
    open,
};

/// Best first: a depth needs no assumption, and corrected reflectivity beats total.
const QUANTITIES: [&str; 7] = ["ACRR", "RATE", "DBZH", "DBZ", "DBZV", "TH", "TV"];

/// One array, with the attributes that apply to it: its own first, then its dataset's, then the file's.
struct Layer {
    quantity: String,
    data: Dataset,
    attributes: Attributes,
    /// Its own group and its dataset's.
    levels: [Group; 2],
}

impl Layer {
    /// The radar's name, as its file gives it.
    fn site(&self) -> String {
        let source = self.attributes.text("source").unwrap_or_default();
        source
            .chars()
            .filter(|c| !c.is_control())
            .take(100)
            .collect()
    }

    fn new(group: &Group, dataset: &Group, inherited: &[&Group]) -> Result<Self, FormatError> {
        let mut groups = Vec::new();
        for level in [group].into_iter().chain(inherited.iter().copied()) {
            let holds_attributes = |child: &Group| {
                matches!(
                    child.name().rsplit('/').next(),
                    Some("what" | "where" | "how")
                )
            };
            groups.extend(level.groups()?.into_iter().filter(holds_attributes));
        }
        let attributes = Attributes::of(&groups)?;
        let quantity = attributes.text("quantity").unwrap_or_default();
        Ok(Self {
            quantity,
            data: group.dataset("data")?,
            attributes,
            levels: [group.clone(), dataset.clone()],
        })
    }

    fn time(&self, prefix: &str) -> Option<Time> {
        let date = self.attributes.text(&format!("{prefix}date"))?;
        let time = self.attributes.text(&format!("{prefix}time"))?;
        let stamp =
            NaiveDateTime::parse_from_str(&format!("{date}{time:0<6}"), "%Y%m%d%H%M%S").ok()?;
        time_from_seconds(stamp.and_utc().timestamp())
    }

    fn nominal_time(&self, file: &NamedFile, hints: &RadarHints) -> Result<Time, FormatError> {
        self.time("")
            .or(self.time("end"))
            .map_or_else(|| hints.time_from_name(file), Ok)
    }

    fn header(&self, nominal: Time, unit: Unit) -> ScanHeader {
        let end = self.time("end").unwrap_or(nominal);
        let period = match unit.quantity() {
            Quantity::Depth => Period {
                start: self.time("start").unwrap_or(end),
                end,
            },
            // A rate's start and end are when the antenna turned, not the time that it stands for.
            Quantity::Rate => Period::ending(nominal, Span::ZERO),
        };
        ScanHeader {
            period,
            quantity: unit.quantity(),
        }
    }

    fn metadata(&self) -> Result<Metadata, FormatError> {
        let [gain, offset, missing, undetect] =
            ["gain", "offset", "nodata", "undetect"].map(|key| self.attributes.optional(key));
        Ok(Metadata {
            gain: gain?,
            offset: offset?,
            missing: missing?,
            undetect: undetect?,
            ..Metadata::default()
        })
    }

    /// `None` unless the layer is rain, and the one asked for.
    fn unit(&self, hints: &RadarHints) -> Option<Unit> {
        match self.quantity.as_str() {
            name if hints
                .variable
                .as_deref()
                .is_some_and(|wanted| wanted != name) =>
            {
                None
            }
            "ACRR" => Some(Unit::Depth(1.0)),
            "RATE" => Some(Unit::Rate(1.0)),
            name if QUANTITIES.contains(&name) => {
                Some(Unit::Reflectivity(hints.zr.unwrap_or_default()))
            }
            name if name.is_empty() || hints.variable.is_some() => hints.unit(None).ok(),
            _ => None,
        }
    }

    fn rank(&self) -> usize {
        QUANTITIES
            .iter()
            .position(|name| *name == self.quantity)
            .unwrap_or(QUANTITIES.len())
    }

    /// The overall quality index: a quality group of this layer or its dataset, else a QIND layer.
    fn quality(&self, others: &[Layer]) -> Result<(Dataset, Metadata), FormatError> {
        for level in &self.levels {
            for group in numbered(level, "quality")? {
                let layer = Self::new(&group, level, &[])?;
                let task = layer.attributes.text("task").unwrap_or_default();
                if layer.quantity == "QIND" || task.ends_with("qi_total") {
                    return Ok((layer.data.clone(), layer.metadata()?));
                }
            }
        }
        let fits = |other: &&Layer| {
            other.quantity == "QIND"
                && other.time("end") == self.time("end")
                && other.attributes.number("elangle") == self.attributes.number("elangle")
        };
        let index = others
            .iter()
            .find(fits)
            .ok_or("radar.min_quality is set, but the file has no quality index")?;
        Ok((index.data.clone(), index.metadata()?))
    }
}

/// A layer of rain, ready to be read.
struct Rain {
    layer: Layer,
    unit: Unit,
    coding: Coding,
    /// The quality index, and the least that is accepted.
    quality: Option<(Dataset, Metadata, f64)>,
}

impl Rain {
    fn values(&self) -> Result<Vec<f32>, FormatError> {
        let mut values = read_values(&self.layer.data, self.coding)?;
        if let Some((data, stated, least)) = &self.quality {
            if data.shape() != self.layer.data.shape() {
                return Err("the quality index does not have the shape of the rain".into());
            }
            // A cell without an index is not known to be bad.
            let missing = [stated.missing, stated.undetect].map(|code| code.unwrap_or(f64::NAN));
            let index = read_values(
                data,
                Coding {
                    missing,
                    ..stated.coding()
                },
            )?;
            values
                .iter_mut()
                .zip(index)
                .filter(|(_, index)| *index < *least as f32)
                .for_each(|(value, _)| *value = f32::NAN);
        }
        Ok(values)
    }
}

fn open(file: &NamedFile, hints: &RadarHints) -> Result<Contents, FormatError> {
    let root = open_hdf5(file.bytes.clone())?.root_group()?;
    let mut wanted = Vec::new();
    let mut others = Vec::new();
    for dataset in numbered(&root, "dataset")? {
        for group in numbered(&dataset, "data")? {
            let layer = Layer::new(&group, &dataset, &[&dataset, &root])?;
            match layer.unit(hints) {
                Some(unit) => wanted.push((layer, unit)),
                None => others.push(layer),
            }
        }
    }
    let Some((first, _)) = wanted.first() else {
        let mut found: Vec<&str> = others.iter().map(|layer| layer.quantity.as_str()).collect();
        found.dedup();
        if found.contains(&"") {
            hints.unit(None)?;
        }
        return Err(FormatError::irrelevant(format!(
            "the ODIM file has no rain quantity to read; it holds {}",
            found.join(", ")
        )));
    };
    let object = first.attributes.text("object").unwrap_or_default();
    let is_polar =
        first.attributes.number("rscale").is_some() && first.attributes.number("xscale").is_none();
    let prepare = |(layer, unit): (Layer, Unit)| {
        let quality = hints.min_quality.map(|least| {
            layer
                .quality(&others)
                .map(|(data, stated)| (data, stated, least))
        });
        Ok(Rain {
            coding: hints.coding(&layer.metadata()?, unit),
            quality: quality.transpose()?,
            layer,
            unit,
        })
    };
    let layers = wanted
        .into_iter()
        .map(prepare)
        .collect::<Result<Vec<Rain>, FormatError>>()?;
    match object.as_str() {
        "PVOL" | "SCAN" | "AZIM" | "" if is_polar => {
            let conventions = Attributes::of([&root])?
                .text("Conventions")
                .unwrap_or_default();
            polar::open(layers, &conventions, file, hints)
        }
        "COMP" | "IMAGE" | "CVOL" | "" => cartesian::open(layers, file, hints),
        _ => Err(FormatError::irrelevant(format!(
            "the ODIM object {object} is no map of rain, nor a complete sweep"
        ))),
    }
}
