//! Requests to other servers.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use reqwest::{ClientBuilder, Response};
use url::Url;

pub fn web_client(url: &Url) -> ClientBuilder {
    let builder = reqwest::Client::builder()
        .user_agent(concat!("rainmerge/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(Duration::from_secs(10));
    match url.host_str() {
        Some("127.0.0.1" | "localhost" | "[::1]") => builder.no_proxy(),
        _ => builder,
    }
}

/// The innermost cause, without the URL, which may hold a secret.
pub fn web_failure(error: reqwest::Error) -> String {
    let error = error.without_url();
    let mut cause: &dyn Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    cause.to_string()
}

/// `None` where it has more than `most` bytes.
pub async fn read_body(mut response: Response, most: usize) -> Result<Option<Bytes>, String> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(web_failure)? {
        if body.len() + chunk.len() > most {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body.into()))
}
