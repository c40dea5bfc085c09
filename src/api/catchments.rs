//! Catchments, their rain over time, and threshold events.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{Asked, AskedProduct, InDomain, Page, PageQuery, RevisionQuery, path_part};
use super::{Problem, Shared};
use crate::catchment_formats::SeriesWriter;
use crate::model::{CatchmentRain, Period};
use crate::service::{Domain, Service};
use crate::store::{CatchmentStep, ThresholdEvent};

#[derive(Serialize, ToSchema)]
struct CatchmentName {
    name: String,
}

#[derive(Serialize, ToSchema)]
pub struct CatchmentList {
    catchments: Vec<CatchmentName>,
}

/// The domain's catchments.
#[utoipa::path(get, path = "/v1/domains/{domain}/catchments", operation_id = "list_catchments", tag = "catchments",
    params(("domain" = String, Path)),
    responses((status = 200, description = "In the order of their file", body = CatchmentList), Problem))]
pub async fn list(InDomain(domain): InDomain) -> Json<CatchmentList> {
    Json(CatchmentList {
        catchments: domain
            .settings
            .catchments
            .shapes
            .iter()
            .map(|shape| CatchmentName { name: shape.name.clone() })
            .collect(),
    })
}

/// The domain and the catchment that the path names.
pub struct InCatchment(pub Arc<Domain>, pub String);

impl FromRequestParts<Arc<Service>> for InCatchment {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, service: &Arc<Service>) -> Result<Self, Problem> {
        let (InDomain(domain), name) =
            (InDomain::from_request_parts(parts, service).await?, path_part(parts, "catchment").await?);
        match domain.settings.catchments.shapes.iter().any(|shape| shape.name == name) {
            true => Ok(Self(domain, name)),
            false => Err(Problem::not_found(format!("domain {} has no catchment {name:?}", domain.name))),
        }
    }
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum SeriesFormat {
    #[default]
    Json,
    Csv,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SeriesQuery {
    #[serde(default)]
    #[param(inline)]
    format: SeriesFormat,
}

#[derive(Serialize, ToSchema)]
pub struct Series {
    series: Vec<CatchmentStep>,
    /// The path of the next page; null on the last. Other formats have it in a Link header.
    next: Option<String>,
}

/// One catchment's mean rain in each step, for the estimate and every member, oldest first.
#[utoipa::path(get, path = "/v1/domains/{domain}/catchments/{catchment}/series", operation_id = "get_catchment_series", tag = "catchments",
    params(("domain" = String, Path), ("catchment" = String, Path), PageQuery, SeriesQuery),
    responses((status = 200, description = "One page", content((Series = "application/json"), (String = "text/csv"))), Problem))]
pub async fn series(
    State(service): Shared,
    asked: InCatchment,
    page: Page,
    Asked(query): Asked<SeriesQuery>,
) -> Result<Response, Problem> {
    let InCatchment(domain, name) = asked;
    let mut series = service.store.catchment_series(&domain.name, &name, page.range()).await?;
    let next = page.cut(&mut series, |step| step.time);
    let mut response = match query.format {
        SeriesFormat::Json => return Ok(Json(Series { series, next }).into_response()),
        SeriesFormat::Csv => {
            let members = series.iter().map(|step| step.rain.members_mm.len()).max().unwrap_or(0);
            let mut writer = SeriesWriter::new(Vec::new(), members).map_err(Problem::internal)?;
            series
                .iter()
                .try_for_each(|step| writer.add(Period::ending(step.time, domain.clock.length()), &step.rain))
                .map_err(Problem::internal)?;
            ([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], writer.finish().map_err(Problem::internal)?)
                .into_response()
        }
    };
    response.headers_mut().extend(
        next.and_then(|next| HeaderValue::try_from(format!("<{next}>; rel=\"next\"")).ok())
            .map(|link| (header::LINK, link)),
    );
    Ok(response)
}

#[derive(Serialize, ToSchema)]
pub struct ProductCatchments {
    catchments: Vec<CatchmentRain>,
}

/// Every catchment's rain in one product.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/catchments", operation_id = "get_product_catchments", tag = "catchments",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery),
    responses((status = 200, description = "In the order of their file", body = ProductCatchments), Problem))]
pub async fn of_product(State(service): Shared, asked: AskedProduct) -> Result<Json<ProductCatchments>, Problem> {
    Ok(Json(ProductCatchments { catchments: service.store.catchment_rain(&asked.1.id).await? }))
}

#[derive(Serialize, ToSchema)]
pub struct EventList {
    events: Vec<ThresholdEvent>,
    /// The path of the next page; null on the last. `limit` counts steps with events.
    next: Option<String>,
}

/// Each time that a threshold was passed or cleared, oldest first.
#[utoipa::path(get, path = "/v1/domains/{domain}/threshold-events", operation_id = "list_threshold_events", tag = "catchments",
    params(("domain" = String, Path), PageQuery),
    responses((status = 200, description = "One page", body = EventList), Problem))]
pub async fn events(
    State(service): Shared,
    InDomain(domain): InDomain,
    page: Page,
) -> Result<Json<EventList>, Problem> {
    let events = service.store.threshold_events(&domain.name, page.range()).await?;
    let mut steps: Vec<&[ThresholdEvent]> = events.chunk_by(|a, b| a.time == b.time).collect();
    let next = page.cut(&mut steps, |events| events[0].time);
    Ok(Json(EventList { events: steps.concat(), next }))
}
