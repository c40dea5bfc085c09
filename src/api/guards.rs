//! What every request passes on its way to a route.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{DefaultBodyLimit, MatchedPath, Request, State};
use axum::middleware::{self, Next};
use axum::response::Response;
use tower_http::catch_panic::CatchPanicLayer;

use super::Shared;
use crate::service::{MOST_MESSAGE_BYTES, Service};

pub fn around(routes: Router<Arc<Service>>, service: &Arc<Service>) -> Router<Arc<Service>> {
    routes
        .layer(DefaultBodyLimit::max(MOST_MESSAGE_BYTES))
        .layer(CatchPanicLayer::new())
        .layer(middleware::from_fn_with_state(service.clone(), observe))
}

async fn observe(State(service): Shared, request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().map_or("", MatchedPath::as_str).to_owned();
    let (method, started) = (request.method().clone(), Instant::now());
    let response = next.run(request).await;
    tracing::debug!(%method, route, status = response.status().as_u16(), took = ?started.elapsed(), "request");
    service.metrics.count_request(&route, response.status().as_str(), started.elapsed());
    response
}
