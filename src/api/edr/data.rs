//! The data queries: position, area, cube and location.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{FromRequestParts, Path};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use tokio::task::block_in_place;
use utoipa::IntoParams;
use utoipa::openapi::{Content, RefOr, ResponseBuilder};

use super::geometry;
use super::query::{DataQuery, Format, parameters_of};
use super::reading::Reading;
use crate::api::Problem;
use crate::api::extract::{Asked, DomainPath, InDomain};
use crate::api::layers::{encode, grid_of, named_file};
use crate::formats::outputs::{
    Extract, Parameter, Site, catchment_centre, coverage_json, extract_csv, extract_netcdf,
};
use crate::model::{Grid, LonLat};
use crate::service::{Domain, Service};

/// A data query, but for its geometry.
pub struct Request {
    service: Arc<Service>,
    domain: Arc<Domain>,
    grid: Arc<Grid>,
    query: DataQuery,
    format: Format,
}

impl FromRequestParts<Arc<Service>> for Request {
    type Rejection = Problem;

    async fn from_request_parts(
        parts: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Problem> {
        let InDomain(domain) = InDomain::from_request_parts(parts, service).await?;
        let Asked(query) = Asked::<DataQuery>::from_request_parts(parts, service).await?;
        let format = query.format(
            parts
                .headers
                .get(header::ACCEPT)
                .and_then(|value| value.to_str().ok())
                .unwrap_or(""),
        )?;
        let grid = grid_of(service, &domain).await?;
        Ok(Self {
            service: service.clone(),
            domain,
            grid,
            query,
            format,
        })
    }
}

impl Request {
    async fn answer(
        &self,
        sites: Result<Vec<Site>, String>,
        is_area: bool,
    ) -> Result<Response, Problem> {
        let Self {
            service,
            domain,
            grid,
            query,
            ..
        } = self;
        let format = self.format;
        let sites = sites.map_err(Problem::bad_request)?;
        let native = query.is_native()?;
        let has_cells = sites.iter().all(|site| site.cell.is_some());
        let offered = parameters_of(domain).filter(|one| {
            has_cells || matches!(one, Parameter::Precipitation | Parameter::Ensemble)
        });
        let parameters = query.parameters(&offered.collect::<Vec<_>>())?;
        let reading = Reading {
            service,
            domain,
            grid,
            sites: &sites,
            parameters,
        };
        let steps = reading.steps(query.interval()?, format, is_area).await?;
        let columns = reading.columns(&steps).await?;
        let steps = steps.iter().map(|step| step.report.period()).collect();
        let extract = Extract {
            sites,
            grid: is_area.then(|| grid.clone()),
            steps,
            columns,
        };
        let bytes = encode(move || match format {
            Format::CoverageJson => coverage_json(&extract, native),
            Format::Csv => extract_csv(&extract),
            Format::NetCdf => extract_netcdf(&extract),
        });
        Ok((
            [(header::VARY, "accept")],
            named_file(&domain.name, format.media_type(), bytes.await?),
        )
            .into_response())
    }
}

struct Answer;

impl utoipa::IntoResponses for Answer {
    fn responses() -> BTreeMap<String, RefOr<utoipa::openapi::Response>> {
        let response = ResponseBuilder::new()
            .description("Depths in mm. A missing one is null, empty or the fill value");
        let essence = |format: Format| format.media_type().0.trim_end_matches("; charset=utf-8");
        let response = Format::ALL.into_iter().fold(response, |response, format| {
            response.content(essence(format), Content::default())
        });
        BTreeMap::from([("200".to_owned(), response.into())])
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Coords {
    /// WKT in degrees east and north, like `POINT(11.3 44.5)`.
    coords: String,
}

/// The series of the cell at a POINT, or at each of a MULTIPOINT.
#[utoipa::path(
    get,
    path = "/edr/collections/{domain}/position",
    operation_id = "edr_position",
    tag = "edr",
    params(DomainPath, Coords, DataQuery),
    responses(Answer, Problem)
)]
pub async fn position(
    Asked(Coords { coords }): Asked<Coords>,
    request: Request,
) -> Result<Response, Problem> {
    request
        .answer(geometry::positions(&request.grid, &coords), false)
        .await
}

/// The cells whose centres lie in a POLYGON or MULTIPOLYGON.
#[utoipa::path(
    get,
    path = "/edr/collections/{domain}/area",
    operation_id = "edr_area",
    tag = "edr",
    params(DomainPath, Coords, DataQuery),
    responses(Answer, Problem)
)]
pub async fn area(
    Asked(Coords { coords }): Asked<Coords>,
    request: Request,
) -> Result<Response, Problem> {
    request
        .answer(
            block_in_place(|| geometry::area(&request.grid, &coords)),
            true,
        )
        .await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct BoundingBox {
    /// west,south,east,north in degrees.
    bbox: String,
}

/// The cells whose centres lie in a box.
#[utoipa::path(
    get,
    path = "/edr/collections/{domain}/cube",
    operation_id = "edr_cube",
    tag = "edr",
    params(DomainPath, BoundingBox, DataQuery),
    responses(Answer, Problem)
)]
pub async fn cube(
    Asked(BoundingBox { bbox }): Asked<BoundingBox>,
    request: Request,
) -> Result<Response, Problem> {
    request
        .answer(
            block_in_place(|| geometry::cube(&request.grid, &bbox)),
            true,
        )
        .await
}

/// A catchment's mean, placed at its centre, or the cell of a station.
#[utoipa::path(get, path = "/edr/collections/{domain}/locations/{location}", operation_id = "edr_location", tag = "edr",
    params(DomainPath, ("location" = String, Path), DataQuery), responses(Answer, Problem))]
pub async fn location(
    path: Result<Path<(String, String)>, PathRejection>,
    request: Request,
) -> Result<Response, Problem> {
    let Path((_, name)) = path?;
    let domain = &request.domain;
    let site = match domain
        .settings
        .catchments
        .shapes
        .iter()
        .find(|shape| shape.name == name)
    {
        Some(shape) => catchment_centre(shape)
            .map(|place| Site {
                name,
                place,
                cell: None,
            })
            .ok_or("the catchment has no area".into()),
        None => {
            let station = request
                .service
                .store
                .known_stations(&domain.name)
                .await?
                .into_iter()
                .find(|known| known.station == name);
            let station = station.ok_or_else(|| {
                Problem::not_found(format!("domain {} has no location {name:?}", domain.name))
            })?;
            geometry::site_at(
                &request.grid,
                name,
                LonLat {
                    lon: station.lon,
                    lat: station.lat,
                },
            )
        }
    };
    request.answer(site.map(|site| vec![site]), false).await
}
