//! Posts a message as JSON, signed as Standard Webhooks 1.0 says.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::CONTENT_TYPE;
use reqwest::redirect::Policy;
use serde_json::json;
use sha2::Sha256;
use url::Url;

use super::error::{SendError, SetupError};
use super::text::Message;
use crate::config::Template;
use crate::service::{WebError, web_client};

const SHORTEST_KEY_BYTES: usize = 24;

/// Chat tools cut or refuse a long text. `data` has every warning.
const MOST_LINES: usize = 20;

pub struct Webhook {
    url: Url,
    client: reqwest::Client,
    signer: Option<Hmac<Sha256>>,
}

impl Webhook {
    pub fn new(url: &Template, secret: Option<&Template>) -> Result<Self, SetupError> {
        let is_web = |url: &Url| matches!(url.scheme(), "http" | "https");
        let url = Url::parse(&url.with_secrets()?).ok().filter(is_web);
        let url = url.ok_or(SetupError::Url)?;
        // After a redirect the message would be lost, or go to a stranger.
        let client = web_client(&url).redirect(Policy::none()).build();
        Ok(Self {
            client: client.map_err(WebError::from)?,
            signer: secret.map(signer).transpose()?,
            url,
        })
    }

    pub async fn send(&self, message: &Message) -> Result<(), SendError> {
        let payload = json!({
            "type": message.kind,
            "timestamp": message.created,
            "text": chat_text(message),
            "data": message.data,
        });
        // The timestamp is of this attempt, since receivers refuse an old one.
        let (id, timestamp, body) = (
            &message.id,
            chrono::Utc::now().timestamp(),
            payload.to_string(),
        );
        let mut request = (self.client.post(self.url.clone()))
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp);
        if let Some(signer) = &self.signer {
            let signed = signer
                .clone()
                .chain_update(format!("{id}.{timestamp}.{body}"));
            let signature = BASE64_STANDARD.encode(signed.finalize().into_bytes());
            request = request.header("webhook-signature", format!("v1,{signature}"));
        }
        let response = request.body(body).send().await.map_err(WebError::from)?;
        match response.status() {
            status if status.is_success() => Ok(()),
            status => Err(SendError::Status(status)),
        }
    }
}

fn signer(secret: &Template) -> Result<Hmac<Sha256>, SetupError> {
    let text = secret.with_secrets()?;
    let key = BASE64_STANDARD.decode(text.trim().trim_start_matches("whsec_"));
    let key = key.ok().filter(|key| key.len() >= SHORTEST_KEY_BYTES);
    let signer = key.and_then(|key| Hmac::new_from_slice(&key).ok());
    signer.ok_or(SetupError::Secret)
}

/// Chat tools take `<…>` for a link or a call to everyone, and show these entities as the characters.
fn chat_text(message: &Message) -> String {
    let mut lines = vec![message.subject.clone()];
    lines.extend(message.lines.iter().take(MOST_LINES).cloned());
    if message.lines.len() > MOST_LINES {
        lines.push(format!("and {} more", message.lines.len() - MOST_LINES));
    }
    let text = lines.join("\n").replace('&', "&amp;");
    let text = text.replace('<', "&lt;").replace('>', "&gt;");
    match &message.link {
        Some(link) => format!("{text}\n{link}"),
        None => text,
    }
}
