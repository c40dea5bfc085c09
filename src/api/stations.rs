//! The stations of a domain, and an operator's exclusions and moves.

use axum::Json;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{
    Asked, DomainPath, InDomain, Named, checked_reason, lacks, query_time, station_of,
};
use super::{Problem, Result};
use crate::model::{LonLat, Time};
use crate::store::stations::{self, KnownStation};
use crate::store::{Affected, products};

#[derive(Serialize, ToSchema)]
pub struct StationList {
    stations: Vec<KnownStation>,
}

/// Every station that has been heard of, and whether it is excluded.
#[utoipa::path(get, path = "/v1/domains/{domain}/stations", operation_id = "list_stations", tag = "stations",
    params(DomainPath),
    responses((status = 200, description = "By name", body = StationList), Problem))]
pub async fn list(InDomain(domain): InDomain) -> Result<Json<StationList>> {
    let stations = stations::known(&domain.store).await?;
    Ok(Json(StationList { stations }))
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
    /// It is logged.
    #[param(max_length = 500)]
    reason: Option<String>,
}

/// Leave a station out of every step from now, or from an earlier one, until it is restored.
#[utoipa::path(put, path = "/v1/domains/{domain}/stations/{station}/exclusion", operation_id = "exclude_station", tag = "stations",
    params(DomainPath, ("station" = String, Path), ExclusionQuery),
    responses((status = 204, description = "The products since then will get new revisions"), Problem))]
pub async fn exclude(path: Named, Asked(query): Asked<ExclusionQuery>) -> Result<StatusCode> {
    let reason = checked_reason(query.reason.as_deref())?;
    set(path, query.from, true, reason).await
}

/// Use an excluded station again.
#[utoipa::path(delete, path = "/v1/domains/{domain}/stations/{station}/exclusion", operation_id = "restore_station", tag = "stations",
    params(DomainPath, ("station" = String, Path), RestorationQuery),
    responses((status = 204, description = "The products since then will get new revisions"), Problem))]
pub async fn restore(path: Named, Asked(query): Asked<RestorationQuery>) -> Result<StatusCode> {
    let reason = checked_reason(query.reason.as_deref())?;
    set(path, query.from, false, reason).await
}

async fn set(path: Named, from: Option<String>, is_out: bool, reason: &str) -> Result<StatusCode> {
    let (from, Named(domain, station)) = (first_time(&path, from).await?, path);
    stations::set_exclusion(&domain.store, &station, from, is_out.then_some(reason)).await?;
    tracing::info!(domain = domain.name, ?station, %from, is_out, ?reason, "exclusion changed");
    Ok(StatusCode::NO_CONTENT)
}

/// From when a change to a known station applies.
async fn first_time(Named(domain, station): &Named, from: Option<String>) -> Result<Time> {
    station_of(domain, station).await?;
    let newest = products::newest_step(&domain.store).await?;
    from.map_or(Ok(newest.unwrap_or_default()), |text| {
        query_time("from", &text)
    })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PositionQuery {
    #[param(minimum = -180, maximum = 180)]
    lon: f64,
    #[param(minimum = -90, maximum = 90)]
    lat: f64,
    /// The stamp of the first reading that it applies to; by default the newest product's end.
    #[param(format = DateTime)]
    from: Option<String>,
    #[param(max_length = 500)]
    reason: Option<String>,
}

/// Give a station another position, whatever its readings say, also those still to come.
#[utoipa::path(put, path = "/v1/domains/{domain}/stations/{station}/position", operation_id = "move_station", tag = "corrections",
    params(DomainPath, ("station" = String, Path), PositionQuery),
    responses((status = 200, description = "The steps of its readings will be revised", body = Affected), Problem))]
pub async fn relocate(path: Named, Asked(query): Asked<PositionQuery>) -> Result<Json<Affected>> {
    let PositionQuery { lon, lat, .. } = query;
    if !(lon.abs() <= 180.0 && lat.abs() <= 90.0) {
        return Err(bad_request!(
            "lon must be from -180 to 180, and lat from -90 to 90"
        ));
    }
    let place = LonLat { lon, lat };
    if let Some(grid) = path.0.grid().await? {
        grid.check_not_swapped(place)
            .map_err(|error| bad_request!("{error}"))?;
    }
    let position = (place, checked_reason(query.reason.as_deref())?);
    let from = first_time(&path, query.from).await?;
    set_position(path, from, Some(position)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct MovesQuery {
    /// Only the moves that apply from this time or later.
    #[param(format = DateTime)]
    from: Option<String>,
}

/// Undo an operator's moves of a station.
#[utoipa::path(delete, path = "/v1/domains/{domain}/stations/{station}/position", operation_id = "undo_moves", tag = "corrections",
    params(DomainPath, ("station" = String, Path), MovesQuery),
    responses((status = 200, description = "The steps of its readings will be revised", body = Affected), Problem))]
pub async fn undo_moves(path: Named, Asked(query): Asked<MovesQuery>) -> Result<Json<Affected>> {
    let from = query.from.map(|text| query_time("from", &text));
    let (from, Named(domain, station)) = (from.transpose()?, &path);
    let mut moves = station_of(domain, station).await?.moves.into_iter();
    let first = moves.find(|moved| Some(moved.from) >= from);
    let first = first.ok_or_else(|| lacks(domain, "such move of station", station))?;
    set_position(path, first.from, None).await
}

async fn set_position(
    Named(domain, station): Named,
    from: Time,
    position: Option<(LonLat, &str)>,
) -> Result<Json<Affected>> {
    let affected = stations::set_position(&domain.store, &station, from, position).await?;
    tracing::info!(domain = domain.name, ?station, %from, ?position, "position changed");
    Ok(Json(affected))
}
