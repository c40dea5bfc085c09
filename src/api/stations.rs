//! The stations of a domain, and an operator's exclusions.

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{Asked, InDomain};
use super::{Problem, Shared};
use crate::model::parse_time;
use crate::service::{Domain, Service};
use crate::store::{KnownStation, ProductQuery};

const LONGEST_REASON: usize = 500;

#[derive(Serialize, ToSchema)]
pub struct StationList {
    stations: Vec<KnownStation>,
}

/// Every station that has been heard of, and whether it is excluded.
#[utoipa::path(get, path = "/v1/domains/{domain}/stations", operation_id = "list_stations", tag = "stations",
    params(("domain" = String, Path)),
    responses((status = 200, description = "By name", body = StationList), Problem))]
pub async fn list(
    State(service): Shared,
    InDomain(domain): InDomain,
) -> Result<Json<StationList>, Problem> {
    Ok(Json(StationList {
        stations: service.store.known_stations(&domain.name).await?,
    }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ExclusionQuery {
    /// The end of the first step that it applies to; by default the newest product's.
    #[param(format = DateTime)]
    from: Option<String>,
    /// Shown with the gauge in each product that it is left out of.
    #[param(max_length = 500)]
    reason: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RestorationQuery {
    /// The end of the first step that uses it again; by default the newest product's.
    #[param(format = DateTime)]
    from: Option<String>,
}

type Named = Result<Path<(String, String)>, PathRejection>;

/// Leave a station out of every step from now, or from an earlier one, until it is restored.
#[utoipa::path(put, path = "/v1/domains/{domain}/stations/{station}/exclusion", operation_id = "exclude_station", tag = "stations",
    params(("domain" = String, Path), ("station" = String, Path), ExclusionQuery),
    responses((status = 204, description = "The products since then will get new revisions"), Problem))]
pub async fn exclude(
    State(service): Shared,
    InDomain(domain): InDomain,
    path: Named,
    Asked(query): Asked<ExclusionQuery>,
) -> Result<StatusCode, Problem> {
    let reason = query.reason.as_deref().unwrap_or("no reason given");
    if reason.len() > LONGEST_REASON || reason.contains(char::is_control) {
        return Err(Problem::bad_request(format!(
            "reason must be one line of at most {LONGEST_REASON} bytes"
        )));
    }
    set(
        &service,
        &domain,
        &path?.1,
        query.from.as_deref(),
        Some(reason),
    )
    .await
}

/// Use an excluded station again.
#[utoipa::path(delete, path = "/v1/domains/{domain}/stations/{station}/exclusion", operation_id = "restore_station", tag = "stations",
    params(("domain" = String, Path), ("station" = String, Path), RestorationQuery),
    responses((status = 204, description = "The products since then will get new revisions"), Problem))]
pub async fn restore(
    State(service): Shared,
    InDomain(domain): InDomain,
    path: Named,
    Asked(query): Asked<RestorationQuery>,
) -> Result<StatusCode, Problem> {
    set(&service, &domain, &path?.1, query.from.as_deref(), None).await
}

async fn set(
    service: &Service,
    domain: &Domain,
    station: &str,
    from: Option<&str>,
    reason: Option<&str>,
) -> Result<StatusCode, Problem> {
    let store = &service.store;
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
    let from = match from {
        Some(text) => {
            parse_time(text).map_err(|why| Problem::bad_request(format!("from: {why}")))?
        }
        None => store
            .product(&domain.name, ProductQuery::default())
            .await?
            .map(|product| product.id.time)
            .unwrap_or_default(),
    };
    store
        .set_exclusion(&domain.name, station, from, reason)
        .await?;
    tracing::info!(domain = domain.name, ?station, %from, ?reason, "exclusion changed");
    Ok(StatusCode::NO_CONTENT)
}
