//! A start during an outage: alive and not ready, until the store can be opened.

use std::sync::Arc;

use anyhow::Result;
use axum::http::{StatusCode, header};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::service::{Backoff, Service};
use crate::store::StoreError;

/// Hands the listener back with the service.
pub async fn until_open(
    config: &Config,
    listener: TcpListener,
    mut error: StoreError,
) -> Result<(Arc<Service>, TcpListener)> {
    let listener = listener.into_std()?;
    let over = CancellationToken::new();
    let routes = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .fallback(async || {
            let detail = "cannot reach the database or the object store; see the service's log";
            let headers = [
                (header::CONTENT_TYPE, "application/problem+json"),
                (header::RETRY_AFTER, "5"),
            ];
            let problem = json!({"title": "Service Unavailable", "status": 503, "detail": detail});
            (StatusCode::SERVICE_UNAVAILABLE, headers, Json(problem))
        })
        // A connection that was kept would be closed at the handover, perhaps in the middle of a request.
        .layer(map_response(async |response: Response| {
            ([(header::CONNECTION, "close")], response)
        }));
    let stand_in = axum::serve(TcpListener::from_std(listener.try_clone()?)?, routes);
    tokio::spawn(
        stand_in
            .with_graceful_shutdown(over.clone().cancelled_owned())
            .into_future(),
    );
    let _end_the_stand_in = over.drop_guard_ref();

    let mut backoff = Backoff::default();
    while error.is_absence() {
        backoff.after("open the store", &error, &over).await;
        match Service::open(config).await {
            Ok(service) => return Ok((service, TcpListener::from_std(listener)?)),
            Err(next) => error = next,
        }
    }
    Err(error.into())
}
