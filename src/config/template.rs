//! Text with times and secrets filled in, such as `https://host/{time:%Y%m%d%H%M}.csv?key=${KEY}`.

use chrono::format::{Item, StrftimeItems};
use serde::Deserialize;
use url::form_urlencoded::byte_serialize;

use crate::model::{Period, Span, Time};

const ISO: &str = "%Y-%m-%dT%H:%M:%SZ";

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Template {
    text: String,
    parts: Vec<Part>,
}

#[derive(Clone)]
enum Part {
    Text(String),
    Start(Vec<Item<'static>>),
    End(Vec<Item<'static>>),
    Secret(String),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TemplateError {
    #[error("a {{ is not closed; write a plain one as %7B")]
    Unclosed,
    #[error("{{{0}}} needs a layout like %Y%m%d%H%M")]
    Layout(String),
    #[error("only {{time}}, {{start}} and ${{VARIABLE}} can be filled in")]
    Unknown,
    #[error("a time cannot be written in that layout")]
    Unwritable,
    #[error("the environment variable {0} is not set")]
    Unset(String),
}

/// A secret may have been written into it.
impl std::fmt::Debug for Template {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a template")
    }
}

impl TryFrom<String> for Template {
    type Error = TemplateError;

    fn try_from(text: String) -> Result<Self, TemplateError> {
        let mut parts = Vec::new();
        let mut rest = text.as_str();
        while let Some((before, after)) = rest.split_once('{') {
            let (inside, after) = after.split_once('}').ok_or(TemplateError::Unclosed)?;
            rest = after;
            if let Some(before) = before.strip_suffix('$') {
                parts.extend([Part::Text(before.into()), Part::Secret(inside.into())]);
                continue;
            }
            let (name, layout) = inside.split_once(':').unwrap_or((inside, ISO));
            let layout = StrftimeItems::new(layout)
                .parse_to_owned()
                .map_err(|_| TemplateError::Layout(name.into()))?;
            let time = match name {
                "time" => Part::End(layout),
                "start" => Part::Start(layout),
                _ => return Err(TemplateError::Unknown),
            };
            parts.extend([Part::Text(before.into()), time]);
        }
        parts.push(Part::Text(rest.into()));
        Ok(Self { text, parts })
    }
}

impl Template {
    pub fn as_written(&self) -> &str {
        &self.text
    }

    pub fn has_start(&self) -> bool {
        self.parts.iter().any(|part| matches!(part, Part::Start(_)))
    }

    pub fn has_time(&self) -> bool {
        self.has_start() || self.parts.iter().any(|part| matches!(part, Part::End(_)))
    }

    pub fn url(&self, period: Period) -> Result<String, TemplateError> {
        let escape = |secret: String| {
            byte_serialize(secret.as_bytes())
                .collect::<String>()
                .replace('+', "%20")
        };
        self.fill(period, |name| secret(name).map(escape))
    }

    pub fn header(&self, period: Period) -> Result<String, TemplateError> {
        self.fill(period, secret)
    }

    /// For one that has no times. The secrets are put in as they are.
    pub fn with_secrets(&self) -> Result<String, TemplateError> {
        self.header(Period::ending(Time::UNIX_EPOCH, Span::ZERO))
    }

    /// With the names of the secrets in their place.
    pub fn harmless(&self, period: Period) -> String {
        self.fill(period, |name| Ok(name.to_owned()))
            .unwrap_or_default()
    }

    fn fill(
        &self,
        period: Period,
        secret: impl Fn(&str) -> Result<String, TemplateError>,
    ) -> Result<String, TemplateError> {
        let stamp = |time: Time, layout: &[Item<'_>]| {
            let mut text = String::new();
            let written = time.format_with_items(layout.iter()).write_to(&mut text);
            written.map_err(|_| TemplateError::Unwritable)?;
            // In a query, a plus is a space.
            Ok(text.replace('+', "%2B"))
        };
        let filled = self.parts.iter().map(|part| match part {
            Part::Text(text) => Ok(text.clone()),
            Part::Start(layout) => stamp(period.start, layout),
            Part::End(layout) => stamp(period.end, layout),
            Part::Secret(name) => secret(name),
        });
        filled.collect()
    }
}

fn secret(name: &str) -> Result<String, TemplateError> {
    std::env::var(name)
        .ok()
        .filter(|value| !value.is_empty())
        .ok_or_else(|| TemplateError::Unset(name.into()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::parse_time;

    fn url(text: &str) -> Result<String, TemplateError> {
        let start = parse_time("2024-12-31T23:55:00Z").unwrap();
        let end = parse_time("2025-01-01T00:00:00Z").unwrap();
        Template::try_from(text.to_owned())?.url(Period { start, end })
    }

    #[test]
    fn times_are_filled_in() {
        assert_eq!(
            url("/{time:%Y/%j}?from={start}&to={time:%H:%M%z}&$top=5").unwrap(),
            "/2025/001?from=2024-12-31T23:55:00Z&to=00:00%2B0000&$top=5"
        );
    }

    #[test]
    fn mistakes_are_named() {
        for (text, cause) in [
            ("{time", "not closed"),
            ("{tiem}", "only {time}"),
            ("{time:%Q}", "needs a layout"),
            ("{time:%#z}", "that layout"),
            ("${RAINMERGE_NEVER_SET}", "RAINMERGE_NEVER_SET is not set"),
        ] {
            assert!(url(text).unwrap_err().to_string().contains(cause), "{text}");
        }
    }
}
