//! Who may make a request, and whether this replica serves it.

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;

use super::{is_probe, origins};
use crate::api::{Problem, Shared};
use crate::config::{Config, Role, Scope};

pub async fn check(
    State(service): Shared,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let config = &service.config;
    let path = request.uri().path();
    let needed = scope_needed(request.method(), path);
    if let Some(needed) = needed {
        check_scope(config, &request, needed)?;
    }
    let (role, name) = if needed == Some(Scope::Write) {
        (Role::Ingest, "ingest")
    } else {
        (Role::Api, "api")
    };
    if !config.roles.contains(&role) && !is_probe(path) && path != "/metrics" {
        return Err(Problem::not_found(format!(
            "this replica does not have the role {name}; ask one that has"
        )));
    }
    let mut response = next.run(request).await;
    if needed.is_some() && config.tokens.count() > 0 && !config.anonymous_read {
        // Keeps a shared cache from handing a product to someone without a token.
        response
            .headers_mut()
            .append(header::VARY, HeaderValue::from_static("authorization"));
    }
    Ok(response)
}

/// `None` for the probes, and for the pages that hold no data and ask for a token themselves.
fn scope_needed(method: &Method, path: &str) -> Option<Scope> {
    let is_open = is_probe(path) || matches!(path, "/" | "/docs") || path.starts_with("/assets/");
    match *method {
        Method::GET | Method::HEAD | Method::OPTIONS => (!is_open).then_some(Scope::Read),
        Method::POST => Some(Scope::Write),
        _ => Some(Scope::Admin),
    }
}

fn check_scope(config: &Config, request: &Request, needed: Scope) -> Result<(), Problem> {
    if config.tokens.count() == 0 {
        return origins::check_anonymous(config, request.headers(), needed);
    }
    if needed == Scope::Read && config.anonymous_read {
        return Ok(());
    }
    let offered = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let Some((_, token)) = offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
    else {
        let detail = format!(
            "send a token with the scope {} as `Authorization: Bearer TOKEN`",
            needed.name()
        );
        return Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
    };
    match config.tokens.scope_of(token.trim()) {
        None => Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "the token is not known",
        )),
        Some(scope) if scope < needed => {
            let detail = format!(
                "the token has the scope {}, and this needs {}",
                scope.name(),
                needed.name()
            );
            Err(Problem::new(StatusCode::FORBIDDEN, detail))
        }
        Some(_) => Ok(()),
    }
}
