//! One entry of `[[notify]]`, ready to send.

use std::time::Duration;

use super::error::{SendError, SetupError};
use super::mail::Mail;
use super::text::Message;
use super::webhook::Webhook;
use crate::config::{Config, NotifyConfig};

/// Standard Webhooks recommends 15 to 30 s.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Receiver {
    pub name: String,
    channel: Channel,
}

enum Channel {
    Webhook(Box<Webhook>),
    Mail(Box<Mail>),
}

/// It reads their secrets from the environment.
pub fn receivers(config: &Config) -> Result<Vec<Receiver>, SetupError> {
    let numbered =
        |(number, own)| Receiver::new(own).map_err(|why| SetupError::In(number, why.into()));
    (1..).zip(&config.notify).map(numbered).collect()
}

impl Receiver {
    fn new(config: &NotifyConfig) -> Result<Self, SetupError> {
        let channel = match (&config.url, &config.smtp) {
            (Some(url), _) => Channel::Webhook(Webhook::new(url, config.secret.as_ref())?.into()),
            (None, Some(server)) => Channel::Mail(Mail::new(server, config)?.into()),
            (None, None) => return Err(SetupError::Url),
        };
        let name = config.name.clone();
        Ok(Self { name, channel })
    }

    pub(super) async fn send(&self, message: &Message) -> Result<(), SendError> {
        let sending = async {
            match &self.channel {
                Channel::Webhook(webhook) => webhook.send(message).await,
                Channel::Mail(mail) => mail.send(message).await,
            }
        };
        let outcome = tokio::time::timeout(PATIENCE, sending).await;
        outcome.unwrap_or(Err(SendError::Timeout))
    }

    pub async fn send_test(&self) -> Result<(), SendError> {
        let now = chrono::SubsecRound::trunc_subsecs(chrono::Utc::now(), 0);
        self.send(&Message::test(&self.name, now)).await
    }
}
