//! The alarms in force, and the events that raised and cleared them.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{Asked, DomainPath, InDomain};
use super::page::{Page, PageQuery};
use super::{Problem, Result};
use crate::service::Domain;
use crate::service::alarms::warnings::{Alarm, alarms_in_force};
use crate::store::{ThresholdEvent, alarms};

#[derive(Serialize, ToSchema)]
pub struct AlarmList {
    alarms: Vec<Alarm>,
}

/// The thresholds that are raised now, each with its newest window.
#[utoipa::path(get, path = "/v1/domains/{domain}/alarms", operation_id = "list_alarms", tag = "catchments",
    params(DomainPath),
    responses((status = 200, description = "The oldest first", body = AlarmList), Problem))]
pub async fn list(InDomain(domain): InDomain) -> Result<Json<AlarmList>> {
    let alarms = alarms_in_force(&domain).await?;
    Ok(Json(AlarmList { alarms }))
}

#[derive(Serialize, ToSchema)]
pub struct EventList {
    events: Vec<ThresholdEvent>,
    /// The path of the next page; null on the last. `limit` counts steps with events, or with `after` the events.
    next: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AfterQuery {
    /// Only the events with a higher `number`, in the order of their numbers. It does not go with `from` or `to`.
    #[param(minimum = 0)]
    after: Option<i64>,
}

/// Each time that a threshold was passed or cleared, oldest first.
#[utoipa::path(get, path = "/v1/domains/{domain}/threshold-events", operation_id = "list_threshold_events", tag = "catchments",
    params(DomainPath, PageQuery, AfterQuery),
    responses((status = 200, description = "One page", body = EventList), Problem))]
pub async fn events(
    InDomain(domain): InDomain,
    Asked(query): Asked<AfterQuery>,
    page: Page,
) -> Result<Json<EventList>> {
    if let Some(number) = query.after {
        return events_after(&domain, number, &page).await.map(Json);
    }
    let events = alarms::events(&domain.store, page.range()).await?;
    let mut steps: Vec<&[ThresholdEvent]> = events.chunk_by(|a, b| a.time == b.time).collect();
    let next = page.cut(&mut steps, |events| events[0].time);
    let events = steps.concat();
    Ok(Json(EventList { events, next }))
}

async fn events_after(domain: &Domain, number: i64, page: &Page) -> Result<EventList> {
    if number < 0 {
        return Err(bad_request!("after must be 0 or more"));
    }
    if page.has_times() {
        return Err(bad_request!("after does not go with from or to"));
    }
    let fetched = page.range().limit;
    let mut events = alarms::events_after(&domain.store, number, fetched).await?;
    let has_more = events.len() == fetched as usize;
    let limit = fetched as usize - 1;
    events.truncate(limit);
    let next = events.last().filter(|_| has_more).map(|last| {
        let (name, after) = (&domain.name, last.number);
        format!("/v1/domains/{name}/threshold-events?after={after}&limit={limit}")
    });
    Ok(EventList { events, next })
}
