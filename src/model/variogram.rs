//! The parameters of a variogram model, and their spelling in flags and files.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    Exponential,
    Gaussian,
    Spherical,
}

impl Shape {
    pub const ALL: [Self; 3] = [Self::Exponential, Self::Gaussian, Self::Spherical];

    fn name(self) -> &'static str {
        match self {
            Self::Exponential => "exponential",
            Self::Gaussian => "gaussian",
            Self::Spherical => "spherical",
        }
    }
}

impl FromStr for Shape {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL
            .into_iter()
            .find(|shape| text.trim().eq_ignore_ascii_case(shape.name()));
        found.ok_or_else(|| {
            format!("unknown model {text:?}; use exponential, gaussian or spherical")
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Variogram {
    #[serde(rename = "model")]
    pub shape: Shape,
    pub nugget: f64,
    /// The partial sill: the variance is `nugget + sill`.
    pub sill: f64,
    /// The practical range, as in exp(-3d/range).
    pub range_km: f64,
}

/// Geometric anisotropy: the model's range holds along one direction, and is shorter across it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Anisotropy {
    /// The direction of the longest range, clockwise from the grid's y axis.
    pub azimuth_degrees: f64,
    /// The shortest range over the longest.
    pub ratio: f64,
}

impl Variogram {
    /// The same model with its variance multiplied.
    pub fn scaled(self, factor: f64) -> Self {
        Self {
            nugget: self.nugget * factor,
            sill: self.sill * factor,
            ..self
        }
    }

    pub fn variance(&self) -> f64 {
        self.nugget + self.sill
    }
}

impl FromStr for Variogram {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let hint = "write it like exponential:nugget=0.02,sill=0.1,range=90km";
        let (shape, terms) = text.split_once(':').ok_or(hint)?;
        let number = |value: &str| match value.trim().parse::<f64>() {
            Ok(number) if (0.0..1e12).contains(&number) => Ok(number),
            _ => Err(format!("{value:?} is not a number of zero or more; {hint}")),
        };
        let mut nugget = 0.0;
        let mut sill = None;
        let mut range_km = None;
        for term in terms.split(',') {
            match term
                .split_once('=')
                .map(|(key, value)| (key.trim(), value.trim()))
            {
                Some(("nugget", value)) => nugget = number(value)?,
                Some(("sill", value)) => sill = Some(number(value)?),
                Some(("range", value)) => {
                    range_km = Some(match (value.strip_suffix("km"), value.strip_suffix('m')) {
                        (Some(km), _) => number(km)?,
                        (None, Some(metres)) => number(metres)? / 1000.0,
                        (None, None) => {
                            return Err(format!("the range needs a unit, km or m; {hint}"));
                        }
                    });
                }
                _ => return Err(format!("unknown term {term:?}; {hint}")),
            }
        }
        match (sill, range_km) {
            (Some(sill), Some(range_km)) if sill + nugget >= 1e-12 && range_km >= 1e-3 => {
                Ok(Self {
                    shape: shape.parse()?,
                    nugget,
                    sill,
                    range_km,
                })
            }
            _ => Err(format!(
                "sill and range must be given and above zero; {hint}"
            )),
        }
    }
}

impl fmt::Display for Variogram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            shape,
            nugget,
            sill,
            range_km,
        } = self;
        write!(
            f,
            "{}:nugget={nugget},sill={sill},range={range_km}km",
            shape.name()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flag_syntax_round_trips() {
        let text = "exponential:nugget=0.02,sill=0.1,range=90km";
        assert_eq!(text.parse::<Variogram>().unwrap().to_string(), text);
        assert_eq!(
            "Gaussian:sill=1,range=500m"
                .parse::<Variogram>()
                .unwrap()
                .range_km,
            0.5
        );
    }

    #[test]
    fn a_doubtful_model_is_refused() {
        for terms in [
            "sill=1,range=90",
            "sill=-1,range=9km",
            "sill=nan,range=9km",
            "range=9km",
            "sill=0,range=9km",
        ] {
            assert!(
                format!("exponential:{terms}").parse::<Variogram>().is_err(),
                "{terms}"
            );
        }
    }
}
