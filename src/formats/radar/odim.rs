//! ODIM HDF5 composites and images (EUMETNET OPERA's data model, versions 2.0 to 2.4).

use bytes::Bytes;
use chrono::NaiveDateTime;
use hdf5_reader::group::Group;
use hdf5_reader::{Attribute, Dataset, Datatype, Hdf5File, OpenOptions};

use super::units::{Unit, ZrRelation};
use super::{Contents, Format, MOST_READ_BYTES, RadarHints, is_hdf5};
use crate::formats::FormatError;
use crate::model::{Axis, Grid, LonLat, Period, Projection, Quantity, ScanHeader, Span, Time, time_from_seconds};

pub const FORMAT: Format = Format { name: "odim-hdf5", recognises, open };

/// Best first: a depth needs no assumption, and corrected reflectivity beats total.
const QUANTITIES: [&str; 7] = ["ACRR", "RATE", "DBZH", "DBZ", "DBZV", "TH", "TV"];

/// A product's window may end a little after its nominal time; a forecast ends at least a scan later.
const LATEST_AFTER_NOMINAL: Span = Span::minutes(4);

fn open_hdf5(bytes: Bytes) -> Result<Hdf5File, FormatError> {
    let options = OpenOptions::default()
        .with_chunk_cache_bytes(0)
        .with_max_chunk_bytes(MOST_READ_BYTES)
        .with_max_read_bytes(MOST_READ_BYTES);
    Ok(Hdf5File::from_owner(bytes, options)?)
}

fn recognises(bytes: &Bytes) -> bool {
    is_hdf5(bytes)
        && open_hdf5(bytes.clone()).is_ok_and(|file| file.group("/what").is_ok() && file.group("/dataset1").is_ok())
}

/// The attributes that apply to one array: its own first, then its dataset's, then the file's.
struct Attributes(Vec<Attribute>);

impl Attributes {
    fn of(levels: &[&Group]) -> Self {
        let groups = levels.iter().flat_map(|level| ["what", "where"].map(|name| level.group(name)));
        Self(groups.flatten().flat_map(|group| group.attributes().unwrap_or_default()).collect())
    }

    fn find(&self, name: &str) -> Option<&Attribute> {
        self.0.iter().find(|attribute| attribute.name == name)
    }

    fn text(&self, name: &str) -> Option<String> {
        Some(self.find(name)?.read_string().ok()?.trim_matches(['\0', ' ']).to_owned())
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.find(name)?.read_as_f64().ok().or_else(|| self.text(name)?.parse().ok())
    }

    fn required(&self, name: &str) -> Result<f64, FormatError> {
        self.number(name).ok_or_else(|| format!("the ODIM attribute {name} is missing").into())
    }

    fn time(&self, prefix: &str) -> Option<Time> {
        let stamp = self.text(&format!("{prefix}date"))? + &self.text(&format!("{prefix}time"))?;
        time_from_seconds(NaiveDateTime::parse_from_str(&stamp, "%Y%m%d%H%M%S").ok()?.and_utc().timestamp())
    }
}

struct Layer {
    quantity: String,
    data: Dataset,
    attributes: Attributes,
}

fn open(bytes: Bytes, hints: &RadarHints) -> Result<Contents, FormatError> {
    let root = open_hdf5(bytes)?.root_group()?;
    let object = Attributes::of(&[&root]).text("object").unwrap_or_default();
    if !["COMP", "IMAGE", ""].contains(&object.as_str()) {
        return Err(format!("the ODIM object is {object}; only composites and images (COMP, IMAGE) are read").into());
    }
    let mut layers = layers(&root)?;
    let found = layers.iter().map(|layer| layer.quantity.as_str()).collect::<Vec<_>>().join(", ");
    let allowed = |name: &&str| hints.variable.as_deref().is_none_or(|wanted| wanted == *name);
    let quantity =
        QUANTITIES.into_iter().filter(allowed).find(|name| layers.iter().any(|layer| layer.quantity == *name));
    let quantity = quantity.ok_or_else(|| format!("the ODIM file has no rain quantity to read; it holds {found}"))?;
    layers.retain(|layer| layer.quantity == quantity);
    let unit = unit_of(quantity, hints.zr.unwrap_or_default());

    // Several layers of one time are heights or variants; the first is the main one.
    let (mut headers, mut kept) = (Vec::new(), Vec::new());
    for layer in layers {
        if let Some(header) = header(&layer.attributes, unit)?.filter(|header| !headers.contains(header)) {
            headers.push(header);
            kept.push(layer);
        }
    }
    let grid = grid(kept.first().ok_or("the file is a forecast: its period ends after its nominal time")?)?;
    Ok(Contents { grid, headers, read: Box::new(move |index| values(&kept[index], unit)) })
}

fn numbered(parent: &Group, prefix: &str) -> Result<Vec<Group>, FormatError> {
    let number = |group: &Group| group.name().rsplit('/').next()?.strip_prefix(prefix)?.parse::<u32>().ok();
    let mut groups = parent.groups()?;
    groups.retain(|group| number(group).is_some());
    groups.sort_by_key(number);
    Ok(groups)
}

fn layers(root: &Group) -> Result<Vec<Layer>, FormatError> {
    let mut layers = Vec::new();
    for dataset in numbered(root, "dataset")? {
        for group in numbered(&dataset, "data")? {
            let attributes = Attributes::of(&[&group, &dataset, root]);
            let quantity = attributes.text("quantity").unwrap_or_default();
            layers.push(Layer { quantity, data: group.dataset("data")?, attributes });
        }
    }
    Ok(layers)
}

fn unit_of(quantity: &str, zr: ZrRelation) -> Unit {
    match quantity {
        "ACRR" => Unit::Depth(1.0),
        "RATE" => Unit::Rate(1.0),
        _ => Unit::Reflectivity(zr),
    }
}

/// `None` for a forecast.
fn header(attributes: &Attributes, unit: Unit) -> Result<Option<ScanHeader>, FormatError> {
    let nominal =
        attributes.time("").or(attributes.time("end")).ok_or("the ODIM date and time are missing or malformed")?;
    let (start, end) = (attributes.time("start"), attributes.time("end").unwrap_or(nominal));
    let quantity = unit.quantity();
    let latest = if quantity == Quantity::Depth { Some(end) } else { start };
    let ahead = latest.is_some_and(|time| time > nominal + LATEST_AFTER_NOMINAL);
    let period = match quantity {
        Quantity::Depth => Period { start: start.unwrap_or(end), end },
        // A rate's start and end are when the antenna turned, not the time that it stands for.
        Quantity::Rate => Period::ending(nominal, Span::ZERO),
    };
    Ok((!ahead).then_some(ScanHeader { period, quantity }))
}

/// ODIM gives the outer corners of the corner cells, and stores the northern row first.
fn grid(Layer { data, attributes, .. }: &Layer) -> Result<Grid, FormatError> {
    let &[height, width] = data.shape() else {
        return Err(format!("the ODIM array has shape {:?}; it must have two dimensions", data.shape()).into());
    };
    let projection = Projection::parse(&attributes.text("projdef").ok_or("the ODIM attribute projdef is missing")?)?;
    let corner = |name: &str| -> Result<(f64, f64), FormatError> {
        let place = LonLat {
            lon: attributes.required(&format!("{name}_lon"))?,
            lat: attributes.required(&format!("{name}_lat"))?,
        };
        projection.project(place).ok_or_else(|| format!("the {name} corner cannot be projected").into())
    };
    let ((west, south), (east, north)) = (corner("LL")?, corner("UR")?);
    let (spanned_x, spanned_y) = ((east - west) / width as f64, (north - south) / height as f64);
    let (dx, dy) = match projection.is_geographic() {
        true => (spanned_x, spanned_y),
        false => (attributes.required("xscale")?, attributes.required("yscale")?),
    };
    let misfit =
        |spanned: f64, stated: f64, cells: u64| (spanned / stated - 1.0).abs() > (1.5 / cells as f64).max(0.01);
    if misfit(spanned_x, dx, width) || misfit(spanned_y, dy, height) {
        return Err(format!(
            "the corners give cells of {spanned_x:.1} by {spanned_y:.1} m, but xscale and yscale say {dx} by {dy}"
        )
        .into());
    }
    // Centred between the corners, which is also right where a writer gave the corner cells' centres.
    let x = Axis::regular((west + east - dx * (width as f64 - 1.0)) / 2.0, dx, width as usize)?;
    let y = Axis::regular((south + north + dy * (height as f64 - 1.0)) / 2.0, -dy, height as usize)?;
    Ok(Grid::new(projection, x, y)?)
}

fn values(Layer { data, attributes, .. }: &Layer, unit: Unit) -> Result<Vec<f32>, FormatError> {
    let (gain, offset) = (attributes.number("gain").unwrap_or(1.0), attributes.number("offset").unwrap_or(0.0));
    let single = matches!(data.dtype(), Datatype::FloatingPoint { size: 4, .. });
    let code = |name| attributes.number(name).map(|code| if single { f64::from(code as f32) } else { code });
    let (nodata, undetect) = (code("nodata"), code("undetect"));
    let decode = |stored: f64| match Some(stored) {
        code if code == nodata => f32::NAN,
        code if code == undetect => 0.0,
        _ => unit.convert(stored * gain + offset),
    };
    macro_rules! read_as {
        ($type:ty) => {
            data.read_array::<$type>()?.iter().map(|&stored| decode(stored as f64)).collect()
        };
    }
    Ok(match *data.dtype() {
        Datatype::FloatingPoint { size: 4, .. } => read_as!(f32),
        Datatype::FloatingPoint { size: 8, .. } => read_as!(f64),
        Datatype::FixedPoint { size: 1, signed: false, .. } => read_as!(u8),
        Datatype::FixedPoint { size: 1, signed: true, .. } => read_as!(i8),
        Datatype::FixedPoint { size: 2, signed: false, .. } => read_as!(u16),
        Datatype::FixedPoint { size: 2, signed: true, .. } => read_as!(i16),
        Datatype::FixedPoint { size: 4, signed: false, .. } => read_as!(u32),
        Datatype::FixedPoint { size: 4, signed: true, .. } => read_as!(i32),
        Datatype::FixedPoint { size: 8, signed: false, .. } => read_as!(u64),
        Datatype::FixedPoint { size: 8, signed: true, .. } => read_as!(i64),
        _ => return Err("the ODIM array does not hold numbers".into()),
    })
}
