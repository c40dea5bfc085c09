//! What the gauges measured, as the products saw it: one gauge over time, and every gauge's total.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, State, rejection::PathRejection};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{
    Asked, AskedProduct, DomainPath, InDomain, Page, PageQuery, ProductPath, RevisionQuery,
};
use super::layers::{CSV, named_file};
use super::{Problem, Shared};
use crate::formats::outputs::gauge_series_csv;
use crate::model::{GaugeReport, Span, Time};

#[derive(Serialize, ToSchema)]
struct GaugeStep {
    #[schema(value_type = String, format = DateTime)]
    time: Time,
    revision: u32,
    #[serde(flatten)]
    gauge: GaugeReport,
}

#[derive(Serialize, ToSchema)]
pub struct GaugeSeries {
    series: Vec<GaugeStep>,
    /// The path of the next page; null on the last. CSV has it in a Link header.
    next: Option<String>,
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum GaugeFormat {
    #[default]
    Json,
    Csv,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FormatQuery {
    #[serde(default)]
    #[param(inline)]
    format: GaugeFormat,
}

/// One gauge in each product that had a reading of it, oldest first.
#[utoipa::path(get, path = "/v1/domains/{domain}/stations/{station}/series", operation_id = "get_station_series", tag = "stations",
    params(DomainPath, ("station" = String, Path), PageQuery, FormatQuery),
    responses((status = 200, description = "One page; `limit` counts products", content((GaugeSeries = "application/json"), (String = "text/csv"))), Problem))]
pub async fn series(
    State(service): Shared,
    InDomain(domain): InDomain,
    path: Result<Path<(String, String)>, PathRejection>,
    page: Page,
    Asked(query): Asked<FormatQuery>,
) -> Result<Response, Problem> {
    let (Path((_, station)), store) = (path?, &service.store);
    if !store
        .known_stations(&domain.name)
        .await?
        .iter()
        .any(|known| known.station == station)
    {
        return Err(Problem::not_found(format!(
            "domain {} has no station {station:?}",
            domain.name
        )));
    }
    let mut products = store.products(&domain.name, page.range()).await?;
    let next = page.cut(&mut products, |product| product.id.time);
    let mut series = Vec::new();
    for id in products.iter().map(|product| &product.id) {
        let own = store
            .product_gauges(id)
            .await?
            .into_iter()
            .find(|gauge| gauge.station == station);
        series.extend(own.map(|gauge| GaugeStep {
            time: id.time,
            revision: id.revision,
            gauge,
        }));
    }
    Ok(match query.format {
        GaugeFormat::Json => Json(GaugeSeries { series, next }).into_response(),
        GaugeFormat::Csv => {
            let steps = series
                .iter()
                .map(|step| (domain.clock.step_at(step.time), &step.gauge));
            let file = gauge_series_csv(steps).map_err(Problem::internal)?;
            (
                Page::link(next),
                named_file(&format!("{}-{station}", domain.name), CSV, file),
            )
                .into_response()
        }
    })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct TotalQuery {
    /// Sum the steps of this length of time, which ends with the product's.
    #[param(value_type = Option<String>, example = "6h")]
    duration: Option<Span>,
}

#[derive(Serialize, ToSchema)]
struct GaugeTotal {
    station: String,
    lon: f64,
    lat: f64,
    /// In mm; null unless every step has a value.
    value: Option<f64>,
    /// The same of the radar in the gauge's cell.
    radar: Option<f64>,
    /// Whether every step used the gauge.
    used: bool,
    /// Why it was left out or flagged, in the newest step in which it was.
    remarks: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct GaugeTotals {
    gauges: Vec<GaugeTotal>,
}

/// Every gauge's total over a product's step, or over a longer time.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/gauges", operation_id = "get_gauge_totals", tag = "stations",
    params(ProductPath, RevisionQuery, TotalQuery),
    responses((status = 200, description = "By name", body = GaugeTotals), Problem))]
pub async fn totals(
    State(service): Shared,
    asked: AskedProduct,
    Asked(query): Asked<TotalQuery>,
) -> Result<Json<GaugeTotals>, Problem> {
    let steps = service
        .steps_of_total(&asked.0, asked.1, query.duration)
        .await?;
    let mut totals: BTreeMap<String, (usize, GaugeTotal)> = BTreeMap::new();
    for step in &steps {
        for GaugeReport {
            station,
            lon,
            lat,
            value,
            radar,
            used,
            reason,
            flags,
            ..
        } in service.store.product_gauges(&step.id).await?
        {
            let nothing = GaugeTotal {
                station: station.clone(),
                lon,
                lat,
                value: Some(0.0),
                radar: Some(0.0),
                used,
                remarks: Vec::new(),
            };
            let (count, total) = totals.entry(station).or_insert((0, nothing));
            let sum = |so_far: Option<f64>, mm: Option<f64>| Some(so_far? + mm?);
            (*count, total.value, total.radar) =
                (*count + 1, sum(total.value, value), sum(total.radar, radar));
            total.used &= used;
            let mut remarks: Vec<String> = reason
                .into_iter()
                .chain(flags.into_iter().map(|flag| flag.text))
                .collect();
            remarks.dedup();
            if !remarks.is_empty() {
                total.remarks = remarks;
            }
        }
    }
    let finish = |(count, total): (usize, GaugeTotal)| match steps.len() - count {
        0 => total,
        lacking => {
            let remarks = vec![format!(
                "it has no reading in {lacking} of {} steps",
                steps.len()
            )];
            GaugeTotal {
                value: None,
                radar: None,
                used: false,
                remarks,
                ..total
            }
        }
    };
    Ok(Json(GaugeTotals {
        gauges: totals.into_values().map(finish).collect(),
    }))
}
