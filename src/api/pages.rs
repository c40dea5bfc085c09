//! The dashboard and the API's page. Their files are part of the binary.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

use axum::Json;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;
use serde::Serialize;

use super::Problem;
use super::cache::Validator;
use crate::store::digest;

macro_rules! embed {
    ($($name:literal),* $(,)?) => { &[$(($name, include_bytes!(concat!("assets/", $name)))),*] };
}

const FILES: &[(&str, &[u8])] = embed![
    "index.html",
    "docs.html",
    "icon.svg",
    "base.css",
    "dashboard.css",
    "panels.css",
    "docs.css",
    "alarms.js",
    "cards.js",
    "chart.js",
    "client.js",
    "controls.js",
    "docs.js",
    "dom.js",
    "downloads.js",
    "further.js",
    "geography.js",
    "header.js",
    "layers.js",
    "main.js",
    "map.js",
    "panels.js",
    "selection.js",
    "senders.js",
    "sign-in.js",
    "statistics.js",
    "text.js",
    "timeline.js",
    "view.js",
    "vendor/geography.json.gz",
    "vendor/leaflet.css",
    "vendor/leaflet.js",
    "vendor/licences.txt",
];

/// All files change together, so a browser never mixes two versions.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    digest(
        FILES
            .iter()
            .map(|(_, bytes)| *bytes)
            .chain(of_swagger_ui("swagger-ui.css"))
            .map(digest)
            .collect::<String>()
            .as_bytes(),
    )
});

#[derive(Serialize)]
pub struct BaseMap {
    /// An XYZ template.
    url: String,
    credit: String,
}

static BASE_MAP: LazyLock<Option<BaseMap>> = LazyLock::new(|| {
    let url = std::env::var("RAINMERGE_BASEMAP_URL")
        .ok()
        .filter(|url| !url.is_empty())?;
    Some(BaseMap {
        url,
        credit: std::env::var("RAINMERGE_BASEMAP_CREDIT").unwrap_or_default(),
    })
});

/// The page may reach nothing but this service and the base map.
fn content_policy() -> Option<HeaderValue> {
    let origin = |map: &BaseMap| {
        let (scheme, rest) = map.url.split_once("://")?;
        Some(format!(
            "{scheme}://{}",
            rest.split('/').next()?.replace("{s}", "*")
        ))
    };
    let base_map = BASE_MAP.as_ref().and_then(origin).unwrap_or_default();
    format!("default-src 'self'; img-src 'self' data: blob: {base_map}; base-uri 'none'; form-action 'none'")
        .try_into()
        .ok()
}

fn of_swagger_ui(name: &str) -> Option<&'static [u8]> {
    if !["swagger-ui.css", "swagger-ui-bundle.js"].contains(&name) {
        return None;
    }
    match utoipa_swagger_ui::serve(name, Arc::default()).ok()??.bytes {
        Cow::Borrowed(bytes) => Some(bytes),
        Cow::Owned(_) => None,
    }
}

async fn file(name: &str, request: &HeaderMap) -> Result<Response, Problem> {
    let own = FILES.iter().find(|(own, _)| *own == name);
    let found = own.map(|(_, bytes)| *bytes).or_else(|| of_swagger_ui(name));
    let bytes = found.ok_or_else(|| Problem::not_found(format!("there is no asset {name:?}")))?;
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("gz") => "application/gzip",
        _ => "text/plain; charset=utf-8",
    };
    let validator = Validator {
        tag: VERSION.clone(),
        is_final: false,
    };
    let mut response = validator
        .respond(request, media_type, async { Ok(bytes.into()) })
        .await?;
    response
        .headers_mut()
        .extend(content_policy().map(|policy| (header::CONTENT_SECURITY_POLICY, policy)));
    Ok(response)
}

pub async fn dashboard(request: HeaderMap) -> Result<Response, Problem> {
    file("index.html", &request).await
}

pub async fn docs(request: HeaderMap) -> Result<Response, Problem> {
    file("docs.html", &request).await
}

pub async fn asset(
    name: Result<Path<String>, PathRejection>,
    request: HeaderMap,
) -> Result<Response, Problem> {
    file(&name?.0, &request).await
}

/// Its URL may hold a key, so it is not among the assets, which need no token.
pub async fn base_map() -> Json<Option<&'static BaseMap>> {
    Json(BASE_MAP.as_ref())
}
