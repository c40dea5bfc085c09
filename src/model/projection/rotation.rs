//! Grids whose pole has been moved, as PROJ's `ob_tran` defines them. Their degrees are kept as metres along the
//! sphere (`+o_proj=eqc`), so that nothing takes them for longitude and latitude.

use super::LonLat;

const DEGREE_NAMES: [&str; 4] = ["longlat", "latlong", "lonlat", "latlon"];

/// Angles are in radians.
#[derive(Clone, Copy)]
pub struct Rotation {
    /// Of the true north pole on the rotated sphere.
    pole_lat: f64,
    pole_lon: f64,
    /// The true longitude of the rotated sphere's middle.
    meridian: f64,
    radius: f64,
}

/// The definition of a grid whose north pole lies at `pole`.
pub fn with_pole_at(pole: LonLat, radius: f64) -> String {
    let meridian = pole.lon.rem_euclid(360.0) - 180.0;
    format!(
        "+proj=ob_tran +o_proj=longlat +o_lat_p={} +o_lon_p=0 +lon_0={meridian} +R={radius}",
        pole.lat
    )
}

impl Rotation {
    /// Restates `terms` in metres, and says whether they were in degrees.
    pub fn of(terms: &mut Vec<String>) -> Result<(Self, bool), String> {
        let text = |key: &str| terms.iter().find_map(|term| term.strip_prefix(key));
        let number = |key: &str| {
            let parsed = text(key).map(|text| text.parse::<f64>().ok().filter(|n| n.is_finite()));
            parsed
                .map(|number| number.ok_or(format!("{key} is not a number")))
                .transpose()
        };
        let inner = text("+o_proj=").unwrap_or_default();
        let in_degrees = DEGREE_NAMES.contains(&inner);
        let pole_lat = number("+o_lat_p=")?.filter(|_| in_degrees || inner == "eqc");
        let pole_lat = pole_lat.ok_or("a rotation needs +o_lat_p, and +o_proj=longlat")?;
        if number("+x_0=")?.unwrap_or(0.0) != 0.0 || number("+y_0=")?.unwrap_or(0.0) != 0.0 {
            return Err("a rotation with a false origin is not supported".into());
        }
        let pole_lon = number("+o_lon_p=")?.unwrap_or(0.0);
        let meridian = number("+lon_0=")?.unwrap_or(0.0);
        let radius = number("+R=")?.or(number("+a=")?).unwrap_or(6_371_229.0);
        *terms = vec![format!(
            "+proj=ob_tran +o_proj=eqc +o_lat_p={pole_lat} +o_lon_p={pole_lon} +lon_0={meridian} +R={radius}"
        )];
        let rotation = Self {
            pole_lat: pole_lat.to_radians(),
            pole_lon: pole_lon.to_radians(),
            meridian: meridian.to_radians(),
            radius,
        };
        Ok((rotation, in_degrees))
    }

    pub fn radius(self) -> f64 {
        self.radius
    }

    pub fn project(self, place: LonLat) -> (f64, f64) {
        let lon = place.lon.to_radians() - self.meridian;
        let (lon, lat) = self.tilted(lon, place.lat.to_radians(), 1.0);
        (
            self.radius * wrapped(lon + self.pole_lon),
            self.radius * lat,
        )
    }

    pub fn unproject(self, x: f64, y: f64) -> LonLat {
        let (lon, lat) = self.tilted(x / self.radius - self.pole_lon, y / self.radius, -1.0);
        LonLat {
            lon: wrapped(lon + self.meridian).to_degrees(),
            lat: lat.to_degrees(),
        }
    }

    /// Turns the sphere about its east-west axis, forth or back.
    fn tilted(self, lon: f64, lat: f64, direction: f64) -> (f64, f64) {
        let cos = self.pole_lat.sin();
        let sin = direction * self.pole_lat.cos();
        let [x, y, z] = [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()];
        let up = (cos * z - sin * x).clamp(-1.0, 1.0);
        (y.atan2(cos * x + sin * z), up.asin())
    }
}

fn wrapped(radians: f64) -> f64 {
    radians.sin().atan2(radians.cos())
}
