//! The REST API and the first page.

mod catchments;
mod domains;
mod extract;
mod guards;
mod health;
mod ingest;
mod layers;
mod page;
mod problem;
mod products;
mod routes;
mod stations;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;

use self::problem::Problem;
use crate::service::Service;

type Shared = State<Arc<Service>>;

pub fn router(service: Arc<Service>) -> Router {
    let routes = routes::all()
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route; see /v1/openapi.json"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        });
    guards::around(routes, &service).with_state(service)
}
