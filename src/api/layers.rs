//! The grids of a product: its field, its members, and what is derived from them.

use std::io::Cursor;
use std::sync::Arc;

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::extract::{Asked, AskedProduct, RevisionQuery};
use super::{Problem, Shared};
use crate::formats::{FieldWriter, FormatError, Origin, field_netcdf, map_png};
use crate::model::{Grid, Span};
use crate::service::{Derived, Domain, Service, Statistic};
use crate::store::ProductId;

const NETCDF: (&str, &str) = ("application/x-netcdf", "nc");

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum LayerName {
    #[default]
    Precipitation,
    Sd,
    Radar,
    Difference,
    RadarBias,
    Member,
    Quantile,
    Exceedance,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct LayerQuery {
    #[serde(default)]
    #[param(inline)]
    layer: LayerName,
    /// Sum the steps of this length of time, which ends with the product's.
    #[param(value_type = Option<String>, example = "6h")]
    duration: Option<Span>,
    /// For the layer `member`, counted from 0.
    member: Option<usize>,
    /// For the layer `quantile`.
    #[param(minimum = 0, maximum = 1)]
    quantile: Option<f64>,
    /// For the layer `exceedance`, in mm.
    #[param(minimum = 0)]
    threshold: Option<f32>,
}

impl LayerQuery {
    pub fn statistic(&self) -> Result<Statistic, Problem> {
        let needs = |what: &str| Problem::bad_request(format!("this layer needs {what}"));
        Ok(match self.layer {
            LayerName::Precipitation => Statistic::Precipitation,
            LayerName::Sd => Statistic::Sd,
            LayerName::Radar => Statistic::Radar,
            LayerName::Difference => Statistic::Difference,
            LayerName::RadarBias => Statistic::RadarBias,
            LayerName::Member => Statistic::Member(self.member.ok_or_else(|| needs("member"))?),
            LayerName::Quantile => Statistic::Quantile(
                self.quantile
                    .filter(|share| (0.0..=1.0).contains(share))
                    .ok_or_else(|| needs("a quantile from 0 to 1"))?,
            ),
            LayerName::Exceedance => {
                Statistic::Exceedance(self.threshold.filter(|mm| *mm >= 0.0).ok_or_else(|| needs("a threshold in mm"))?)
            }
        })
    }

    async fn derive(
        &self,
        service: &Service,
        AskedProduct(domain, stored): AskedProduct,
    ) -> Result<(Arc<Grid>, Derived), Problem> {
        let (grid, statistic) = (grid_of(service, &domain).await?, self.statistic()?);
        let steps = service.steps_of_total(&domain, stored, self.duration).await?;
        Ok((grid.clone(), service.derive(&steps, statistic, grid.cells()).await?))
    }
}

pub async fn grid_of(service: &Service, domain: &Domain) -> Result<Arc<Grid>, Problem> {
    domain.grid(&service.store).await?.ok_or_else(|| Problem::not_found("the domain has no grid until its first scan"))
}

/// Encodes off the async threads, and names the file after the product.
pub async fn download(
    id: &ProductId,
    (media_type, extension): (&str, &str),
    encode: impl FnOnce() -> Result<Vec<u8>, FormatError> + Send + 'static,
) -> Result<Response, Problem> {
    let name =
        format!("inline; filename=\"{}-{}-r{}.{extension}\"", id.domain, id.time.format("%Y%m%dT%H%M%SZ"), id.revision);
    let bytes = tokio::task::spawn_blocking(encode).await.map_err(Problem::internal)?.map_err(Problem::internal)?;
    Ok((
        [(header::CONTENT_TYPE, media_type), (header::CONTENT_DISPOSITION, &name), (header::CACHE_CONTROL, "no-cache")],
        bytes,
    )
        .into_response())
}

/// The estimate and its standard deviation as CF NetCDF.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/field.nc", operation_id = "get_field", tag = "products",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery),
    responses((status = 200, description = "The file", content_type = "application/x-netcdf"), Problem))]
pub async fn field(State(service): Shared, asked: AskedProduct) -> Result<Response, Problem> {
    let AskedProduct(domain, stored) = asked;
    let (grid, id) = (grid_of(&service, &domain).await?, stored.id.clone());
    let product = service.store.product_fields(&stored, grid.cells()).await?;
    download(&stored.id, NETCDF, move || {
        field_netcdf(&grid, &product, 0, Origin { domain: &id.domain, revision: id.revision })
    })
    .await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct EnsembleQuery {
    /// Only this member, counted from 0.
    member: Option<usize>,
    /// Sum each member over this length of time, which ends with the product's step.
    #[param(value_type = Option<String>, example = "6h")]
    duration: Option<Span>,
}

/// The members as CF NetCDF.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/ensemble.nc", operation_id = "get_ensemble", tag = "products",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery, EnsembleQuery),
    responses((status = 200, description = "The file", content_type = "application/x-netcdf"), Problem))]
pub async fn ensemble(
    State(service): Shared,
    asked: AskedProduct,
    Asked(query): Asked<EnsembleQuery>,
) -> Result<Response, Problem> {
    let AskedProduct(domain, stored) = asked;
    let (grid, id) = (grid_of(&service, &domain).await?, stored.id.clone());
    let mut product = service.store.product_fields(&stored, grid.cells()).await?;
    let steps = service.steps_of_total(&domain, stored.clone(), query.duration).await?;
    let wanted = query.member.map_or(0..usize::MAX, |member| member..member.saturating_add(1));
    product.members = service.member_totals(&steps, wanted.clone(), grid.cells()).await?;
    if steps.len() > 1 || query.member.is_some() {
        (product.report.start, product.depth_mm, product.sd_mm) = (steps[0].report.start, Vec::new(), Vec::new());
    }
    download(&stored.id, NETCDF, move || {
        field_netcdf(&grid, &product, wanted.start, Origin { domain: &id.domain, revision: id.revision })
    })
    .await
}

/// One field as CF NetCDF: a running total, a quantile, a probability, the radar and others.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/layer.nc", operation_id = "get_layer", tag = "products",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery, LayerQuery),
    responses((status = 200, description = "The file", content_type = "application/x-netcdf"), Problem))]
pub async fn layer(
    State(service): Shared,
    asked: AskedProduct,
    Asked(query): Asked<LayerQuery>,
) -> Result<Response, Problem> {
    let (id, statistic) = (asked.1.id.clone(), query.statistic()?);
    let (grid, Derived { period, values }) = query.derive(&service, asked).await?;
    let (name, long_name, units) = match statistic {
        Statistic::Precipitation => ("precipitation", "precipitation".to_owned(), "mm"),
        Statistic::Sd => ("precipitation_sd", "standard deviation of the precipitation's error".to_owned(), "mm"),
        Statistic::Radar => ("radar", "uncorrected radar precipitation".to_owned(), "mm"),
        Statistic::Difference => ("difference", "merged less radar precipitation".to_owned(), "mm"),
        Statistic::RadarBias => ("radar_bias", "learnt bias of the radar".to_owned(), "mm"),
        Statistic::Member(member) => ("precipitation_member", format!("precipitation of member {member}"), "mm"),
        Statistic::Quantile(share) => ("precipitation_quantile", format!("{share} quantile of precipitation"), "mm"),
        Statistic::Exceedance(mm) => ("exceedance_probability", format!("probability of more than {mm} mm"), "1"),
    };
    let encode = move || {
        let out = Cursor::new(Vec::new());
        let mut writer = if statistic == Statistic::Precipitation {
            FieldWriter::for_depths(out, &grid)
        } else {
            FieldWriter::for_layer(out, &grid, name, &long_name, units)
        }?;
        writer.add_depths(period, &values)?;
        Ok(writer.finish()?.into_inner())
    };
    download(&id, NETCDF, encode).await
}

/// The estimate as a picture: one pixel a cell, north up, transparent where missing.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/map.png", operation_id = "get_map", tag = "products",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery),
    responses((status = 200, description = "The picture", content_type = "image/png"), Problem))]
pub async fn map(State(service): Shared, asked: AskedProduct) -> Result<Response, Problem> {
    let AskedProduct(domain, stored) = asked;
    let grid = grid_of(&service, &domain).await?;
    let product = service.store.product_fields(&stored, grid.cells()).await?;
    download(&stored.id, ("image/png", "png"), move || map_png(&grid, &product.depth_mm)).await
}
