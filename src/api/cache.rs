//! Rendered files, kept in memory up to a limit, and served with validators.

use std::sync::{Arc, Mutex, PoisonError};

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use lru::LruCache;
use tokio::sync::OnceCell;

use super::Problem;

/// What an entry costs beside its content.
const ENTRY_BYTES: usize = 256;

pub struct Cache {
    most_bytes: usize,
    entries: Mutex<Entries>,
}

struct Entries {
    /// Each with the bytes that it has been charged.
    by_key: LruCache<String, (Arc<OnceCell<Bytes>>, usize)>,
    bytes: usize,
}

impl Cache {
    pub fn new(most_bytes: usize) -> Self {
        Self {
            most_bytes,
            entries: Mutex::new(Entries {
                by_key: LruCache::unbounded(),
                bytes: 0,
            }),
        }
    }

    /// Requests that come together for one key share one `make`. A failure is not kept.
    pub async fn get(
        &self,
        key: &str,
        make: impl Future<Output = Result<Bytes, Problem>>,
    ) -> Result<Bytes, Problem> {
        let cell = self.charge(key);
        if let Some(bytes) = cell.get() {
            return Ok(bytes.clone());
        }
        let bytes = cell.get_or_try_init(|| make).await?.clone();
        self.charge(key);
        Ok(bytes)
    }

    /// Finds or adds the entry, brings its cost up to date, and drops the least used until all fit.
    fn charge(&self, key: &str) -> Arc<OnceCell<Bytes>> {
        let Entries { by_key, bytes } =
            &mut *self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let (cell, charged) = by_key.get_or_insert_mut_ref(key, Default::default);
        let (cell, cost) = (cell.clone(), ENTRY_BYTES + cell.get().map_or(0, Bytes::len));
        *bytes += cost - std::mem::replace(charged, cost);
        while *bytes > self.most_bytes
            && let Some((_, (_, freed))) = by_key.pop_lru()
        {
            *bytes -= freed;
        }
        cell
    }
}

/// How a client may keep an answer.
pub struct Validator {
    /// Changes whenever the content does.
    pub tag: String,
    /// Whether the URL will always give this content.
    pub is_final: bool,
}

impl Validator {
    /// Answers 304 without awaiting `content` where the client has it, and 206 to a request for one range.
    pub async fn respond(
        &self,
        request: &HeaderMap,
        media_type: &str,
        content: impl Future<Output = Result<Bytes, Problem>>,
    ) -> Result<Response, Problem> {
        let asked = |name| request.get(name).and_then(|value| value.to_str().ok());
        let etag = format!("\"{}\"", self.tag);
        // Private, so that a shared cache does not hand out what needed a token.
        let keep = if self.is_final {
            "private, max-age=31536000, immutable"
        } else {
            "private, no-cache"
        };
        let validators = [
            (header::ETAG, &*etag),
            (header::CACHE_CONTROL, keep),
            (header::ACCEPT_RANGES, "bytes"),
        ];
        if asked(header::IF_NONE_MATCH).is_some_and(|known| known == "*" || known.contains(&etag)) {
            return Ok((StatusCode::NOT_MODIFIED, validators).into_response());
        }
        let bytes = content.await?;
        let kind = [(header::CONTENT_TYPE, media_type)];
        let range = asked(header::RANGE)
            .filter(|_| asked(header::IF_RANGE).is_none_or(|known| known == etag));
        Ok(
            match range.and_then(|range| byte_range(range, bytes.len())) {
                None => (validators, kind, bytes).into_response(),
                Some((first, last)) if first > last => {
                    let problem = Problem::new(
                        StatusCode::RANGE_NOT_SATISFIABLE,
                        "the range starts after the file's end",
                    );
                    (
                        [(header::CONTENT_RANGE, format!("bytes */{}", bytes.len()))],
                        problem,
                    )
                        .into_response()
                }
                Some((first, last)) => {
                    let part = [(
                        header::CONTENT_RANGE,
                        format!("bytes {first}-{last}/{}", bytes.len()),
                    )];
                    (
                        StatusCode::PARTIAL_CONTENT,
                        validators,
                        kind,
                        part,
                        bytes.slice(first..=last),
                    )
                        .into_response()
                }
            },
        )
    }
}

/// The first and last byte. `None` for anything but one range, which RFC 9110 lets a server ignore.
fn byte_range(text: &str, length: usize) -> Option<(usize, usize)> {
    let end = length.checked_sub(1)?;
    match text.strip_prefix("bytes=")?.split_once('-')? {
        ("", count) => Some((length.saturating_sub(count.parse().ok()?), end)),
        (first, "") => Some((first.parse().ok()?, end)),
        (first, last) => Some((first.parse().ok()?, end.min(last.parse().ok()?))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_least_used_entry_makes_room() {
        let cache = Cache::new(2 * (ENTRY_BYTES + 1000) + ENTRY_BYTES);
        let get = async |key, fill: u8| {
            cache
                .get(key, async { Ok(vec![fill; 1000].into()) })
                .await
                .unwrap()[0]
        };
        assert_eq!(
            [
                get("a", 1).await,
                get("b", 2).await,
                get("a", 9).await,
                get("c", 3).await
            ],
            [1, 2, 1, 3]
        );
        assert_eq!([get("a", 9).await, get("b", 9).await], [1, 9]);
    }
}
