//! Fields made on request from stored products: running totals, and statistics of the members.

use std::ops::Range;

use super::{Domain, Service};
use crate::merge::summary;
use crate::model::{Layer, Period, Span, format_time};
use crate::store::{StoreError, StoredProduct, TimeRange};

/// A day of one-minute steps.
const MOST_STEPS: i64 = 1440;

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

    /// Whether the steps have what it takes, without reading their fields.
    pub fn check(self, steps: &[StoredProduct]) -> Result<(), DeriveError> {
        let (layer, members) = match self {
            Self::Radar | Self::Difference => (Some(Layer::Radar), 0),
            Self::RadarBias => (Some(Layer::RadarBias), 0),
            Self::Member(member) => (None, member.saturating_add(1)),
            Self::Quantile(_) | Self::Exceedance(_) => (None, 1),
            Self::Sd if steps.len() > 1 => (None, 1),
            Self::Sd | Self::Precipitation => (None, 0),
        };
        steps
            .iter()
            .try_for_each(|step| match step.blobs.members.len() {
                _ if layer.is_some_and(|layer| !step.blobs.layers.contains_key(&layer)) => {
                    Err(no_layer(step))
                }
                count if count < members => Err(too_few_members(count)),
                _ => Ok(()),
            })
    }
}

fn no_layer(step: &StoredProduct) -> DeriveError {
    DeriveError::Absent(format!(
        "the step ending {} has no such layer",
        format_time(step.id.time)
    ))
}

fn too_few_members(count: usize) -> DeriveError {
    DeriveError::Absent(format!("the product has {count} members, counted from 0"))
}

pub struct Derived {
    pub period: Period,
    pub values: Vec<f32>,
}

#[derive(Debug, thiserror::Error)]
pub enum DeriveError {
    #[error("{0}")]
    Request(String),
    #[error("{0}")]
    Absent(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

type Summarise = Box<dyn FnOnce(&[Vec<f32>]) -> Vec<f32> + Send>;

fn add(total: &mut Vec<f32>, field: Vec<f32>) {
    if total.is_empty() {
        *total = field;
    } else {
        total
            .iter_mut()
            .zip(field)
            .for_each(|(total, mm)| *total += mm);
    }
}

impl Service {
    /// The steps of the `duration` that ends with `last`, each earlier one in its newest revision.
    /// A total with a step missing would look like less rain, so that is an error.
    pub async fn steps_of_total(
        &self,
        domain: &Domain,
        last: StoredProduct,
        duration: Option<Span>,
    ) -> Result<Vec<StoredProduct>, DeriveError> {
        let (step, end) = (domain.clock.length(), last.id.time);
        let duration = duration.unwrap_or(step);
        let count = duration.seconds() / step.seconds();
        if !(1..=MOST_STEPS).contains(&count) || duration.seconds() % step.seconds() != 0 {
            return Err(DeriveError::Request(format!(
                "duration must be 1 to {MOST_STEPS} whole steps of {step}"
            )));
        }
        let earlier = TimeRange {
            from: Some(end - duration + step),
            to: Some(end - step),
            limit: count as u32,
        };
        let mut steps = if count > 1 {
            self.store.products(&domain.name, earlier).await?
        } else {
            Vec::new()
        };
        steps.push(last);
        let wanted = domain.clock.steps_over(Period::ending(end, duration));
        match wanted
            .zip(&steps)
            .find(|(wanted, found)| wanted.end != found.id.time)
        {
            Some((missing, _)) => Err(DeriveError::Absent(format!(
                "the total over {duration} lacks the step ending {}",
                format_time(missing.end)
            ))),
            None => Ok(steps),
        }
    }

    /// The members' totals over the steps, summed member by member: those of `wanted` that all steps have.
    pub async fn member_totals(
        &self,
        steps: &[StoredProduct],
        wanted: Range<usize>,
        cells: usize,
    ) -> Result<Vec<Vec<f32>>, DeriveError> {
        let count = steps
            .iter()
            .map(|step| step.blobs.members.len())
            .min()
            .unwrap_or(0);
        let wanted = wanted.start..wanted.end.min(count);
        if wanted.is_empty() {
            return Err(too_few_members(count));
        }
        let mut totals = vec![Vec::new(); wanted.len()];
        for step in steps {
            let members = self
                .store
                .product_members(step, wanted.clone(), cells)
                .await?;
            tokio::task::block_in_place(|| {
                totals
                    .iter_mut()
                    .zip(members)
                    .for_each(|(total, member)| add(total, member))
            });
        }
        Ok(totals)
    }

    /// `steps` come from [`Self::steps_of_total`].
    pub async fn derive(
        &self,
        steps: &[StoredProduct],
        statistic: Statistic,
        cells: usize,
    ) -> Result<Derived, DeriveError> {
        let of_members = async |summarise: Summarise| {
            let members = self.member_totals(steps, 0..usize::MAX, cells).await?;
            super::compute(move || summarise(&members))
                .await
                .map_err(|why| DeriveError::Store(StoreError::Corrupt(why)))
        };
        let values = match (statistic, steps) {
            (Statistic::Sd, [only]) => self.store.product_fields(only, cells).await?.sd_mm,
            (Statistic::Sd, _) => of_members(Box::new(summary::spread)).await?,
            (Statistic::Quantile(share), _) => {
                of_members(Box::new(move |members| summary::quantile(members, share))).await?
            }
            (Statistic::Exceedance(mm), _) => {
                of_members(Box::new(move |members| summary::exceedance(members, mm))).await?
            }
            (Statistic::Member(member), _) => self
                .member_totals(steps, member..member.saturating_add(1), cells)
                .await?
                .swap_remove(0),
            (Statistic::Precipitation, _) => self.total(steps, None, cells).await?,
            (Statistic::Radar, _) => self.total(steps, Some(Layer::Radar), cells).await?,
            (Statistic::RadarBias, _) => self.total(steps, Some(Layer::RadarBias), cells).await?,
            (Statistic::Difference, _) => {
                let radar = self.total(steps, Some(Layer::Radar), cells).await?;
                self.total(steps, None, cells)
                    .await?
                    .iter()
                    .zip(radar)
                    .map(|(merged, radar)| merged - radar)
                    .collect()
            }
        };
        Ok(Derived {
            period: Period {
                start: steps[0].report.start,
                end: steps[steps.len() - 1].report.time,
            },
            values,
        })
    }

    /// Of a layer, or else of the estimate.
    async fn total(
        &self,
        steps: &[StoredProduct],
        layer: Option<Layer>,
        cells: usize,
    ) -> Result<Vec<f32>, DeriveError> {
        let mut total = Vec::new();
        for step in steps {
            let field = match layer {
                Some(layer) => self
                    .store
                    .product_layer(step, layer, cells)
                    .await?
                    .ok_or_else(|| no_layer(step))?,
                None => self.store.product_fields(step, cells).await?.depth_mm,
            };
            add(&mut total, field);
        }
        Ok(total)
    }
}
