//! Why a receiver cannot be used. No error holds a URL or a secret.

use reqwest::StatusCode;

use crate::config::TemplateError;
use crate::service::WebError;

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("notify {0}: {1}")]
    In(usize, Box<SetupError>),
    #[error(transparent)]
    Template(#[from] TemplateError),
    #[error("url must look like https://chat.example.org/hooks/${{TOKEN}}")]
    Url,
    #[error(
        "secret must be whsec_ and then at least 24 bytes in base64, as from `openssl rand -base64 32`"
    )]
    Secret,
    #[error(
        "smtp must look like smtp://mail.example.org:587 or smtps://mail.example.org; an account goes into user and password"
    )]
    Server,
    #[error("tls = false does not go with smtps://, nor with a password for another machine")]
    PlainText,
    #[error("{0:?} is not a mail address")]
    Address(String),
    #[error(transparent)]
    Web(#[from] WebError),
    #[error(transparent)]
    Mail(#[from] lettre::transport::smtp::Error),
}

#[derive(Debug, thiserror::Error)]
pub enum SendError {
    #[error(transparent)]
    Web(#[from] WebError),
    #[error("it answered {0}")]
    Status(StatusCode),
    #[error(transparent)]
    Mail(#[from] lettre::transport::smtp::Error),
    #[error(transparent)]
    Letter(#[from] lettre::error::Error),
    #[error("it gave no answer in time")]
    Timeout,
}

impl SendError {
    /// The receiver is there and refuses this message, though it may take the next.
    pub fn is_about_content(&self) -> bool {
        match self {
            Self::Status(status) => matches!(status.as_u16(), 400 | 413 | 422),
            Self::Mail(error) => error.status().is_some_and(|code| u16::from(code) == 552),
            Self::Letter(_) => true,
            Self::Web(_) | Self::Timeout => false,
        }
    }
}
