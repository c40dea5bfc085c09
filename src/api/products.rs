//! Products: their metadata, fields and maps.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::extract::{AskedProduct, InDomain, Page, PageQuery, RevisionQuery};
use super::{Problem, Shared};
use crate::formats::{FormatError, Origin, field_netcdf, map_png};
use crate::model::{Grid, Product};
use crate::service::{ProductView, Service};
use crate::store::ProductId;

#[derive(Serialize, utoipa::ToSchema)]
pub struct ProductList {
    products: Vec<ProductView>,
    /// The path of the next page; null on the last.
    next: Option<String>,
}

/// The newest revision of each step, oldest step first.
#[utoipa::path(get, path = "/v1/domains/{domain}/products", operation_id = "list_products", tag = "products",
    params(("domain" = String, Path), PageQuery),
    responses((status = 200, description = "One page", body = ProductList), Problem))]
pub async fn list(
    State(service): Shared,
    InDomain(domain): InDomain,
    page: Page,
) -> Result<Json<ProductList>, Problem> {
    let mut stored = service.store.products(&domain.name, page.range()).await?;
    let next = page.cut(&mut stored, |product| product.id.time);
    Ok(Json(ProductList { products: stored.into_iter().map(|product| ProductView::new(product, "")).collect(), next }))
}

/// One product, with every gauge that was used or left out.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}", operation_id = "get_product", tag = "products",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery),
    responses((status = 200, description = "The product", body = ProductView), Problem))]
pub async fn one(State(service): Shared, asked: AskedProduct) -> Result<Json<ProductView>, Problem> {
    let AskedProduct(_, stored) = asked;
    let gauges = Some(service.store.product_gauges(&stored.id).await?);
    Ok(Json(ProductView { gauges, ..ProductView::new(stored, "") }))
}

/// The estimate and its standard deviation as CF NetCDF.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/field.nc", operation_id = "get_field", tag = "products",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery),
    responses((status = 200, description = "The file", content_type = "application/x-netcdf"), Problem))]
pub async fn field(State(service): Shared, asked: AskedProduct) -> Result<Response, Problem> {
    render(&service, asked, "application/x-netcdf", "nc", |grid, product, id| {
        field_netcdf(grid, product, Origin { domain: &id.domain, revision: id.revision })
    })
    .await
}

/// The estimate as a picture: one pixel a cell, north up, transparent where missing.
#[utoipa::path(get, path = "/v1/domains/{domain}/products/{time}/map.png", operation_id = "get_map", tag = "products",
    params(("domain" = String, Path), ("time" = String, Path, description = "The step's end, or `latest`", example = "latest"), RevisionQuery),
    responses((status = 200, description = "The picture", content_type = "image/png"), Problem))]
pub async fn map(State(service): Shared, asked: AskedProduct) -> Result<Response, Problem> {
    render(&service, asked, "image/png", "png", |grid, product, _| map_png(grid, &product.depth_mm)).await
}

type Encode = fn(&Grid, &Product, &ProductId) -> Result<Vec<u8>, FormatError>;

async fn render(
    service: &Service,
    AskedProduct(domain, stored): AskedProduct,
    media_type: &str,
    extension: &str,
    encode: Encode,
) -> Result<Response, Problem> {
    let grid =
        domain.grid(&service.store).await?.ok_or_else(|| Problem::internal("a domain has products and no grid"))?;
    let product = service.store.product_fields(&stored, grid.cells()).await?;
    let id = stored.id;
    let name =
        format!("inline; filename=\"{}-{}-r{}.{extension}\"", id.domain, id.time.format("%Y%m%dT%H%M%SZ"), id.revision);
    let bytes = tokio::task::spawn_blocking(move || encode(&grid, &product, &id))
        .await
        .map_err(Problem::internal)?
        .map_err(Problem::internal)?;
    Ok((
        [(header::CONTENT_TYPE, media_type), (header::CONTENT_DISPOSITION, &name), (header::CACHE_CONTROL, "no-cache")],
        bytes,
    )
        .into_response())
}
