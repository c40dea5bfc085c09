//! Routes for supervisors and monitoring.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use super::{Problem, Shared};

/// Whether the process is alive.
#[utoipa::path(get, path = "/healthz", tag = "operations", responses((status = 200, description = "Alive", body = String)))]
pub async fn alive() -> &'static str {
    "ok\n"
}

/// Whether the database, the object store and Kafka can be reached.
#[utoipa::path(get, path = "/readyz", tag = "operations", responses((status = 200, description = "Ready", body = String), Problem))]
pub async fn ready(State(service): Shared) -> Result<&'static str, Problem> {
    match service.outages().await.as_slice() {
        [] => Ok("ready\n"),
        down => Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("cannot reach: {}", down.join(", ")),
        )),
    }
}

/// Prometheus metrics.
#[utoipa::path(get, path = "/metrics", tag = "operations", responses((status = 200, description = "The text format", body = String)))]
pub async fn metrics(State(service): Shared) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)],
        service.render_metrics().await,
    )
}
