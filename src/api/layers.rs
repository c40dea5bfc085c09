//! The grids of a product: its field, its members, and what is derived from them.

use std::io::Cursor;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderName, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::extract::{Asked, AskedProduct, ProductPath, RevisionQuery};
use super::{Problem, Shared};
use crate::formats::outputs::odim_composite;
use crate::formats::{FieldWriter, FormatError, Origin, field_netcdf};
use crate::model::{Grid, Product, Span};
use crate::service::{Derived, Domain, Service, Statistic};
use crate::store::ProductId;

/// Media types, each with its extension.
pub const NETCDF: (&str, &str) = ("application/x-netcdf", "nc");
pub const CSV: (&str, &str) = ("text/csv; charset=utf-8", "csv");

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
    pub duration: Option<Span>,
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
        if self
            .quantile
            .is_some_and(|share| !(0.0..=1.0).contains(&share))
        {
            return Err(needs("a quantile from 0 to 1"));
        }
        if self.threshold.is_some_and(|mm| !(0.0..).contains(&mm)) {
            return Err(needs("a threshold of 0 mm or more"));
        }
        Ok(match self.layer {
            LayerName::Precipitation => Statistic::Precipitation,
            LayerName::Sd => Statistic::Sd,
            LayerName::Radar => Statistic::Radar,
            LayerName::Difference => Statistic::Difference,
            LayerName::RadarBias => Statistic::RadarBias,
            LayerName::Member => Statistic::Member(self.member.ok_or_else(|| needs("member"))?),
            LayerName::Quantile => Statistic::Quantile(
                self.quantile
                    .ok_or_else(|| needs("a quantile from 0 to 1"))?,
            ),
            LayerName::Exceedance => {
                Statistic::Exceedance(self.threshold.ok_or_else(|| needs("a threshold in mm"))?)
            }
        })
    }

    async fn derive(
        &self,
        service: &Service,
        AskedProduct(domain, stored): AskedProduct,
    ) -> Result<(Arc<Grid>, Derived), Problem> {
        let (grid, statistic) = (grid_of(service, &domain).await?, self.statistic()?);
        let steps = service
            .steps_of_total(&domain, stored, self.duration)
            .await?;
        Ok((
            grid.clone(),
            service.derive(&steps, statistic, grid.cells()).await?,
        ))
    }
}

pub async fn grid_of(service: &Service, domain: &Domain) -> Result<Arc<Grid>, Problem> {
    domain
        .grid(&service.store)
        .await?
        .ok_or_else(|| Problem::not_found("the domain has no grid until its first scan"))
}

/// Encodes off the async threads.
pub async fn encode(
    work: impl FnOnce() -> Result<Vec<u8>, FormatError> + Send + 'static,
) -> Result<Bytes, Problem> {
    let mut bytes = tokio::task::spawn_blocking(work)
        .await
        .map_err(Problem::internal)?
        .map_err(Problem::internal)?;
    // The cache counts lengths.
    bytes.shrink_to_fit();
    Ok(bytes.into())
}

/// `stem` may be a user's text, so only its plain characters are kept.
fn disposition(stem: &str, extension: &str) -> [(HeaderName, String); 1] {
    let plain = stem
        .chars()
        .map(|c| {
            if c.is_ascii_alphanumeric() || c == '-' {
                c
            } else {
                '_'
            }
        })
        .take(120);
    [(
        header::CONTENT_DISPOSITION,
        format!(
            "inline; filename=\"{}.{extension}\"",
            plain.collect::<String>()
        ),
    )]
}

pub fn file_name(id: &ProductId, extension: &str) -> [(HeaderName, String); 1] {
    disposition(
        &format!(
            "{}-{}-r{}",
            id.domain,
            id.time.format("%Y%m%dT%H%M%SZ"),
            id.revision
        ),
        extension,
    )
}

pub fn named_file(
    stem: &str,
    (media_type, extension): (&str, &str),
    content: impl IntoResponse,
) -> Response {
    (
        disposition(stem, extension),
        [(header::CONTENT_TYPE, media_type)],
        content,
    )
        .into_response()
}

async fn download(
    id: &ProductId,
    (media_type, extension): (&str, &str),
    work: impl FnOnce() -> Result<Vec<u8>, FormatError> + Send + 'static,
) -> Result<Response, Problem> {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Ok((file_name(id, extension), headers, encode(work).await?).into_response())
}

/// The estimate and its standard deviation as CF NetCDF.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/field.nc", operation_id = "get_field", tag = "products",
    params(ProductPath, RevisionQuery),
    responses((status = 200, description = "The file", content_type = "application/x-netcdf"), Problem))]
pub async fn field(State(service): Shared, asked: AskedProduct) -> Result<Response, Problem> {
    estimate(&service, asked, NETCDF, |grid, product, origin| {
        field_netcdf(grid, product, 0, origin)
    })
    .await
}

async fn estimate(
    service: &Service,
    AskedProduct(domain, stored): AskedProduct,
    kind: (&str, &str),
    write: fn(&Grid, &Product, Origin<'_>) -> Result<Vec<u8>, FormatError>,
) -> Result<Response, Problem> {
    let (grid, id) = (grid_of(service, &domain).await?, stored.id.clone());
    let product = service.store.product_fields(&stored, grid.cells()).await?;
    download(&stored.id, kind, move || {
        write(
            &grid,
            &product,
            Origin {
                domain: &id.domain,
                revision: id.revision,
            },
        )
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
    params(ProductPath, RevisionQuery, EnsembleQuery),
    responses((status = 200, description = "The file", content_type = "application/x-netcdf"), Problem))]
pub async fn ensemble(
    State(service): Shared,
    asked: AskedProduct,
    Asked(query): Asked<EnsembleQuery>,
) -> Result<Response, Problem> {
    let AskedProduct(domain, stored) = asked;
    let (grid, id) = (grid_of(&service, &domain).await?, stored.id.clone());
    let mut product = service.store.product_fields(&stored, grid.cells()).await?;
    let steps = service
        .steps_of_total(&domain, stored.clone(), query.duration)
        .await?;
    let wanted = query
        .member
        .map_or(0..usize::MAX, |member| member..member.saturating_add(1));
    product.members = service
        .member_totals(&steps, wanted.clone(), grid.cells())
        .await?;
    if steps.len() > 1 || query.member.is_some() {
        (product.report.start, product.depth_mm, product.sd_mm) =
            (steps[0].report.start, Vec::new(), Vec::new());
    }
    download(&stored.id, NETCDF, move || {
        field_netcdf(
            &grid,
            &product,
            wanted.start,
            Origin {
                domain: &id.domain,
                revision: id.revision,
            },
        )
    })
    .await
}

/// One field as CF NetCDF: a running total, a quantile, a probability, the radar and others.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/layer.nc", operation_id = "get_layer", tag = "products",
    params(ProductPath, RevisionQuery, LayerQuery),
    responses((status = 200, description = "The file", content_type = "application/x-netcdf"), Problem))]
pub async fn layer(
    State(service): Shared,
    asked: AskedProduct,
    Asked(query): Asked<LayerQuery>,
) -> Result<Response, Problem> {
    let (id, statistic) = (asked.1.id.clone(), query.statistic()?);
    let (grid, Derived { period, values }) = query.derive(&service, asked).await?;
    let (name, long_name, units) = statistic.describe();
    let write = move || {
        let out = Cursor::new(Vec::new());
        let mut writer = if statistic == Statistic::Precipitation {
            FieldWriter::for_depths(out, &grid)
        } else {
            FieldWriter::for_layer(out, &grid, name, &long_name, units)
        }?;
        writer.add_depths(period, &values)?;
        Ok(writer.finish()?.into_inner())
    };
    download(&id, NETCDF, write).await
}

/// The estimate as an ODIM HDF5 composite, with its standard deviation as a quality field.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/field.h5", operation_id = "get_odim", tag = "products",
    params(ProductPath, RevisionQuery),
    responses((status = 200, description = "The file", content_type = "application/x-hdf5"), Problem))]
pub async fn odim(State(service): Shared, asked: AskedProduct) -> Result<Response, Problem> {
    estimate(
        &service,
        asked,
        ("application/x-hdf5", "h5"),
        odim_composite,
    )
    .await
}
