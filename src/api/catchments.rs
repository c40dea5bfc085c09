//! Catchments, their rain in one product, and threshold events.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::IntoResponse;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::extract::{
    AskedProduct, DomainPath, InDomain, Page, PageQuery, ProductPath, RevisionQuery, path_part,
};
use super::{Problem, Shared};
use crate::formats::outputs::catchment_geometry;
use crate::model::{Catchment, CatchmentRain};
use crate::service::{Domain, Service};
use crate::store::ThresholdEvent;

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
    params(DomainPath),
    responses((status = 200, description = "In the order of their file", body = CatchmentList), Problem))]
pub async fn list(InDomain(domain): InDomain) -> Json<CatchmentList> {
    Json(CatchmentList {
        catchments: domain
            .settings
            .catchments
            .shapes
            .iter()
            .map(|shape| CatchmentName {
                name: shape.name.clone(),
            })
            .collect(),
    })
}

/// The domain and the catchment that the path names.
pub struct InCatchment(pub Arc<Domain>, pub String);

impl FromRequestParts<Arc<Service>> for InCatchment {
    type Rejection = Problem;

    async fn from_request_parts(
        parts: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Problem> {
        let (InDomain(domain), name) = (
            InDomain::from_request_parts(parts, service).await?,
            path_part(parts, "catchment").await?,
        );
        match domain
            .settings
            .catchments
            .shapes
            .iter()
            .any(|shape| shape.name == name)
        {
            true => Ok(Self(domain, name)),
            false => Err(Problem::not_found(format!(
                "domain {} has no catchment {name:?}",
                domain.name
            ))),
        }
    }
}

/// The catchments' outlines in degrees.
#[utoipa::path(get, path = "/v1/domains/{domain}/catchments.geojson", operation_id = "get_catchment_outlines", tag = "catchments",
    params(DomainPath),
    responses((status = 200, description = "GeoJSON", body = Object, content_type = "application/geo+json"), Problem))]
pub async fn outlines(InDomain(domain): InDomain) -> impl IntoResponse {
    let feature = |shape: &Catchment| json!({"type": "Feature", "properties": {"name": shape.name}, "geometry": catchment_geometry(shape)});
    let features: Value = tokio::task::block_in_place(|| {
        domain
            .settings
            .catchments
            .shapes
            .iter()
            .map(feature)
            .collect()
    });
    (
        [(header::CONTENT_TYPE, "application/geo+json")],
        Json(json!({"type": "FeatureCollection", "features": features})),
    )
}

#[derive(Serialize, ToSchema)]
pub struct ProductCatchments {
    catchments: Vec<CatchmentRain>,
}

/// Every catchment's rain in one product.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/catchments", operation_id = "get_product_catchments", tag = "catchments",
    params(ProductPath, RevisionQuery),
    responses((status = 200, description = "In the order of their file", body = ProductCatchments), Problem))]
pub async fn of_product(
    State(service): Shared,
    asked: AskedProduct,
) -> Result<Json<ProductCatchments>, Problem> {
    Ok(Json(ProductCatchments {
        catchments: service.store.catchment_rain(&asked.1.id).await?,
    }))
}

#[derive(Serialize, ToSchema)]
pub struct EventList {
    events: Vec<ThresholdEvent>,
    /// The path of the next page; null on the last. `limit` counts steps with events.
    next: Option<String>,
}

/// Each time that a threshold was passed or cleared, oldest first.
#[utoipa::path(get, path = "/v1/domains/{domain}/threshold-events", operation_id = "list_threshold_events", tag = "catchments",
    params(DomainPath, PageQuery),
    responses((status = 200, description = "One page", body = EventList), Problem))]
pub async fn events(
    State(service): Shared,
    InDomain(domain): InDomain,
    page: Page,
) -> Result<Json<EventList>, Problem> {
    let events = service
        .store
        .threshold_events(&domain.name, page.range())
        .await?;
    let mut steps: Vec<&[ThresholdEvent]> = events.chunk_by(|a, b| a.time == b.time).collect();
    let next = page.cut(&mut steps, |events| events[0].time);
    Ok(Json(EventList {
        events: steps.concat(),
        next,
    }))
}
