//! The fields that can be asked of a step or a total.

use super::{Content, DeriveError, Total};
use crate::model::{Layer, format_time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    Precipitation,
    /// Of one step, the method's; of a total, the members'.
    Sd,
    Radar,
    /// The estimate less the radar.
    Difference,
    RadarBias,
    Member(usize),
    Quantile(f64),
    /// The probability of more than so many millimetres.
    Exceedance(f32),
}

impl Statistic {
    /// Its variable's name, long name and unit.
    pub fn describe(self) -> (&'static str, String, &'static str) {
        match self {
            Self::Precipitation => ("precipitation", "precipitation".to_owned(), "mm"),
            Self::Sd => (
                "precipitation_sd",
                "standard deviation of the precipitation's error".to_owned(),
                "mm",
            ),
            Self::Radar => ("radar", "uncorrected radar precipitation".to_owned(), "mm"),
            Self::Difference => (
                "difference",
                "merged less radar precipitation".to_owned(),
                "mm",
            ),
            Self::RadarBias => ("radar_bias", "learnt bias of the radar".to_owned(), "mm"),
            Self::Member(member) => (
                "precipitation_member",
                format!("precipitation of member {member}"),
                "mm",
            ),
            Self::Quantile(share) => (
                "precipitation_quantile",
                format!("{share} quantile of precipitation"),
                "mm",
            ),
            Self::Exceedance(mm) => (
                "exceedance_probability",
                format!("probability of more than {mm} mm"),
                "1",
            ),
        }
    }

    /// What it is made from.
    pub fn content(self, total: &Total) -> Content {
        match self {
            Self::Radar | Self::Difference => Content::Layer(Layer::Radar),
            Self::RadarBias => Content::Layer(Layer::RadarBias),
            Self::Member(_) | Self::Quantile(_) | Self::Exceedance(_) => Content::Members,
            Self::Sd if !total.is_one_step() => Content::Members,
            Self::Sd | Self::Precipitation => Content::Estimate,
        }
    }

    /// Whether the steps have what it takes, without reading their fields.
    pub fn check(self, total: &Total) -> Result<(), DeriveError> {
        let content = self.content(total);
        let gaps = total.gaps(content);
        let is_refused = !gaps.is_empty() && (!total.is_partial || gaps == [total.period]);
        let members = if is_refused { 0 } else { total.member_count() };
        let wanted = if let Self::Member(member) = self {
            member
        } else {
            0
        };
        match content {
            Content::Members if wanted >= members => Err(DeriveError::Absent(format!(
                "the product has {members} members, counted from 0"
            ))),
            _ if is_refused => {
                let end = format_time(gaps[0].start + total.step);
                Err(DeriveError::Absent(format!(
                    "the step ending {end} has no such layer"
                )))
            }
            _ => Ok(()),
        }
    }
}
