//! Why settings are refused.

use std::error::Error;
use std::net::SocketAddr;
use std::ops::RangeInclusive;

use super::ThresholdError;

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// Without the line's text, which may hold a password.
    #[error("line {0}: {1}")]
    Syntax(usize, String),
    /// With the table or the key that it is in.
    #[error("{0}: {1}")]
    In(String, Box<ConfigError>),
    /// A rule that the settings break.
    #[error("{0}")]
    Rule(&'static str),
    /// The model or a reader refuses a value, or the file that it names.
    #[error("{0}")]
    Refused(Box<dyn Error + Send + Sync>),
    #[error("limits.{} must be from {} to {}", .0, .1.start(), .1.end())]
    Limit(&'static str, RangeInclusive<usize>),
    #[error("{0} must be from 1s to 12h")]
    Deadline(&'static str),
    #[error("an ensemble may have {0} members at most")]
    Members(usize),
    #[error("domain name {0:?} must be 1 to 64 letters, digits, - or _")]
    DomainName(String),
    #[error("the topic name {0:?} must be 1 to 249 letters, digits, ., _ or -")]
    TopicName(String),
    #[error("the topic {0} cannot carry both {1} and {2}")]
    SharedTopic(String, String, String),
    #[error("cors_origins: {0:?} must be * or look like https://maps.example.org, with no path")]
    Origin(String),
    #[error("it asks for the {0} {1:?}, which is not configured")]
    Filter(&'static str, String),
    #[error(transparent)]
    Threshold(#[from] ThresholdError),
    #[error(
        "a token is limited to the domain {:?}, which is not configured; this service has: {}", .0, .1.join(", ")
    )]
    TokenDomain(String, Vec<String>),
    #[error(
        "a token is limited to reading the domain {0:?}, but anonymous_read lets anyone read them all; remove one of the two"
    )]
    TokenInVain(String),
    #[error(
        "anyone who reaches {0} could write to the service, and delete from it; give it tokens with --tokens-file or \
         RAINMERGE_TOKENS, or set --allow-anonymous or RAINMERGE_ALLOW_ANONYMOUS=true"
    )]
    Exposed(SocketAddr),
}

impl ConfigError {
    pub(super) fn refused(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::Refused(cause.into())
    }

    pub(super) fn within(self, place: impl Into<String>) -> Self {
        Self::In(place.into(), Box::new(self))
    }
}
