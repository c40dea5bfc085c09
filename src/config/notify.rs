//! Who is told of warnings, and of which.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::{Config, ConfigError, Template};
use crate::model::Span;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NotifyConfig {
    /// Never empty once the configuration is parsed.
    pub name: String,
    pub url: Option<Template>,
    pub secret: Option<Template>,
    pub smtp: Option<Template>,
    #[serde(deserialize_with = "one_or_many")]
    pub to: Vec<String>,
    pub from: Option<String>,
    pub user: Option<String>,
    pub password: Option<Template>,
    pub tls: Option<bool>,
    pub severity: Option<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub domains: Vec<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub catchments: Vec<String>,
    pub blindness: bool,
    pub repeat_after: Span,
}

impl Default for NotifyConfig {
    fn default() -> Self {
        Self {
            name: String::new(),
            url: None,
            secret: None,
            smtp: None,
            to: Vec::new(),
            from: None,
            user: None,
            password: None,
            tls: None,
            severity: None,
            domains: Vec::new(),
            catchments: Vec::new(),
            blindness: true,
            repeat_after: Span::minutes(30),
        }
    }
}

fn one_or_many<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a text, or a list of texts")]
    enum Texts {
        One(String),
        Many(Vec<String>),
    }
    Ok(match Texts::deserialize(from)? {
        Texts::One(text) => vec![text],
        Texts::Many(texts) => texts,
    })
}

impl NotifyConfig {
    pub fn covers_domain(&self, name: &str) -> bool {
        self.domains.is_empty() || self.domains.iter().any(|own| own == name)
    }

    pub fn covers_catchment(&self, name: &str) -> bool {
        self.catchments.is_empty() || self.catchments.iter().any(|own| own == name)
    }

    fn check(&self) -> Result<(), ConfigError> {
        let has_mail_keys = !self.to.is_empty()
            || self.from.is_some()
            || self.user.is_some()
            || self.password.is_some()
            || self.tls.is_some();
        let templates = [&self.url, &self.secret, &self.smtp, &self.password];
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        let rules = [
            (
                self.url.is_some() == self.smtp.is_some(),
                "give either url, or smtp and to",
            ),
            (self.smtp.is_some() && self.to.is_empty(), "smtp needs to"),
            (
                self.smtp.is_some() && self.secret.is_some(),
                "secret needs url",
            ),
            (
                self.url.is_some() && has_mail_keys,
                "to, from, user, password and tls need smtp",
            ),
            (
                self.user.is_some() != self.password.is_some(),
                "user and password go together",
            ),
            (
                templates.into_iter().flatten().any(Template::has_time),
                "only ${VARIABLE} can be filled in",
            ),
            (
                self.name.len() > 64 || !self.name.chars().all(is_allowed),
                "name must be up to 64 letters, digits, - or _",
            ),
        ];
        match rules.into_iter().find(|(is_broken, _)| *is_broken) {
            Some((_, rule)) => Err(ConfigError::Rule(rule)),
            None => Ok(()),
        }
    }

    /// From where it sends to, so that the order in the file means nothing. It gives no secret away.
    fn usual_name(&self) -> String {
        let kind = if self.url.is_some() {
            "webhook"
        } else {
            "mail"
        };
        let url = self.url.as_ref().map_or("", Template::as_written);
        let hash = Sha256::digest(format!("{url}{}", self.to.join(",")));
        format!("{kind}-{:02x}{:02x}{:02x}", hash[0], hash[1], hash[2])
    }
}

impl Config {
    /// Also gives each receiver a name of its own.
    pub(super) fn check_receivers(&mut self) -> Result<(), ConfigError> {
        let mut counts = BTreeMap::<String, usize>::new();
        let mut names = BTreeSet::new();
        for (number, receiver) in (1..).zip(&mut self.notify) {
            let within = |why: ConfigError| why.within(format!("notify {number}"));
            receiver.check().map_err(within)?;
            if receiver.name.is_empty() {
                let usual = receiver.usual_name();
                let count = counts.entry(usual.clone()).or_default();
                *count += 1;
                receiver.name = match count {
                    1 => usual,
                    _ => format!("{usual}-{count}"),
                };
            }
            if !names.insert(receiver.name.clone()) {
                return Err(within(ConfigError::Rule("another receiver has this name")));
            }
        }
        Ok(())
    }

    /// A misspelt name in a filter would keep warnings from a person. Flags may add domains, so this comes after them.
    pub fn check_filters(&self) -> Result<(), ConfigError> {
        for (number, receiver) in (1..).zip(&self.notify) {
            let checked = self.check_filter(receiver);
            checked.map_err(|why| why.within(format!("notify {number}")))?;
        }
        Ok(())
    }

    fn check_filter(&self, receiver: &NotifyConfig) -> Result<(), ConfigError> {
        let is_unknown = |name: &&String| !self.domains.contains_key(*name);
        if let Some(name) = receiver.domains.iter().find(is_unknown) {
            return Err(ConfigError::Filter("domain", name.clone()));
        }
        let mut unknown = Vec::from_iter(&receiver.catchments);
        for (name, domain) in self
            .domains
            .iter()
            .filter(|(name, _)| receiver.covers_domain(name))
        {
            if let Some(severity) = &receiver.severity {
                let severities = domain.options.severities.clone().unwrap_or_default();
                let found = severities.find(severity).map_err(ConfigError::refused);
                found.map_err(|why| why.within(format!("domain {name}")))?;
            }
            if !unknown.is_empty() {
                let catchments = domain.options.settings()?.catchments;
                unknown.retain(|name| catchments.index_of(name).is_none());
            }
        }
        match unknown.first() {
            Some(name) => Err(ConfigError::Filter("catchment", (*name).clone())),
            None => Ok(()),
        }
    }
}
