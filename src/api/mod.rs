//! The REST API and the first page.

mod catchments;
mod domains;
mod extract;
mod health;
mod ingest;
mod layers;
mod page;
mod problem;
mod products;
mod routes;

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{DefaultBodyLimit, MatchedPath, Request, State};
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::response::Response;
use tower_http::catch_panic::CatchPanicLayer;

use self::problem::Problem;
use crate::service::{MOST_MESSAGE_BYTES, Service};

type Shared = State<Arc<Service>>;

pub fn router(service: Arc<Service>) -> Router {
    routes::all()
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route; see /v1/openapi.json"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .layer(DefaultBodyLimit::max(MOST_MESSAGE_BYTES))
        .layer(CatchPanicLayer::new())
        .layer(middleware::from_fn_with_state(service.clone(), observe))
        .with_state(service)
}

async fn observe(State(service): Shared, request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().map_or("", MatchedPath::as_str).to_owned();
    let (method, started) = (request.method().clone(), Instant::now());
    let response = next.run(request).await;
    tracing::debug!(%method, route, status = response.status().as_u16(), took = ?started.elapsed(), "request");
    service.metrics.count_request(&route, response.status().as_str(), started.elapsed());
    response
}
