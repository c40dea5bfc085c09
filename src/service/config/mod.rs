//! The configuration file. Unknown keys are refused, since a misspelt one would be silently ignored.

mod domain;
mod kafka;
mod merge_options;
mod side_files;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use serde::Deserialize;

pub use domain::DomainConfig;
pub use kafka::KafkaConfig;
pub use merge_options::MergeOptions;

use crate::model::Span;
use crate::store::DatabaseUrl;

pub const DEFAULT_DOMAIN: &str = "default";

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub listen: SocketAddr,
    /// Where consumers reach the API, for the links in Kafka events.
    pub public_url: Option<String>,
    pub data_dir: PathBuf,
    pub database_url: Option<DatabaseUrl>,
    pub gauge_wait: Span,
    pub kafka: KafkaConfig,
    pub domains: BTreeMap<String, DomainConfig>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            public_url: None,
            data_dir: "rainmerge-data".into(),
            database_url: None,
            gauge_wait: Span::from_seconds(30),
            kafka: KafkaConfig::default(),
            domains: BTreeMap::new(),
        }
    }
}

impl Config {
    /// The error gives the line and not its text, which may hold a password.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut config: Self = toml::from_str(text).map_err(|error| {
            let line = error
                .span()
                .and_then(|span| text.get(..span.start))
                .map_or(1, |before| before.matches('\n').count() + 1);
            format!("line {line}: {}", error.message())
        })?;
        // Names go into URLs, blob keys and Kafka headers as they are.
        let allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        for (name, domain) in &mut config.domains {
            domain.options.domain_name = Some(name.clone());
            if !(1..=64).contains(&name.len()) || !name.chars().all(allowed) {
                return Err(format!("domain name {name:?} must be 1 to 64 letters, digits, - or _"));
            }
            domain.check().map_err(|why| format!("domain {name}: {why}"))?;
        }
        Ok(config)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shipped_example_is_valid() {
        let config = Config::parse(include_str!("../../../config/example.toml")).unwrap();
        assert_eq!(config.domains["national"].options.clock().unwrap().offset(), Span::minutes(50));
        assert_eq!(config.domains["city"].grid().unwrap().unwrap().cells(), 60 * 40);
    }

    #[test]
    fn mistakes_are_named_and_passwords_are_not() {
        for (text, cause) in [
            ("gauge_wiat = '5s'", "line 1: unknown field `gauge_wiat`"),
            ("[domains.a]\nmethdo = 'ked'", "unknown field `methdo`"),
            ("[domains.a]\nmethod = 'kde'", "kde"),
            ("[domains.a]\nstep = '5s'", "outside the range"),
            ("[domains.'../a']", "domain name"),
            ("\ndatabase_url = postgres://a:hunter2@localhost", "line 2"),
        ] {
            let error = Config::parse(text).err().unwrap();
            assert!(error.contains(cause) && !error.contains("hunter2"), "{error}");
        }
    }
}
