//! The list of routes, from which the OpenAPI document is made.

use std::sync::Arc;

use axum::routing::get;
use axum::{Json, Router};
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Problem, catchments, domains, health, ingest, layers, page, products, stations};
use crate::service::Service;

#[derive(OpenApi)]
#[openapi(
    info(title = "rainmerge", description = "Weather radar merged with rain gauges, step by step."),
    components(schemas(Problem))
)]
struct Document;

pub fn all() -> Router<Arc<Service>> {
    let (router, mut document) = OpenApiRouter::with_openapi(Document::openapi())
        .routes(routes!(domains::list))
        .routes(routes!(domains::one))
        .routes(routes!(domains::variograms))
        .routes(routes!(domains::scores))
        .routes(routes!(ingest::radar))
        .routes(routes!(ingest::gauges))
        .routes(routes!(products::list))
        .routes(routes!(products::one))
        .routes(routes!(layers::field))
        .routes(routes!(layers::ensemble))
        .routes(routes!(layers::layer))
        .routes(routes!(layers::map))
        .routes(routes!(catchments::list))
        .routes(routes!(catchments::series))
        .routes(routes!(catchments::of_product))
        .routes(routes!(catchments::events))
        .routes(routes!(stations::list))
        .routes(routes!(stations::exclude, stations::restore))
        .routes(routes!(health::alive))
        .routes(routes!(health::ready))
        .routes(routes!(health::metrics))
        .split_for_parts();
    document.info.license = None;
    router.route("/v1/openapi.json", get(move || async move { Json(document) })).route("/", get(page::latest))
}
