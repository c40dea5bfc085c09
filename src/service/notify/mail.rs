//! Sends a message as plain text by SMTP.

use lettre::address::Envelope;
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use url::Url;

use super::error::{SendError, SetupError};
use super::text::Message;
use crate::config::{NotifyConfig, Template};

type Transport = AsyncSmtpTransport<Tokio1Executor>;

pub struct Mail {
    transport: Transport,
    from: Mailbox,
    to: Vec<Mailbox>,
}

impl Mail {
    pub fn new(server: &Template, config: &NotifyConfig) -> Result<Self, SetupError> {
        let to = config.to.iter().map(|text| mailbox(text));
        let to: Vec<Mailbox> = to.collect::<Result<_, _>>()?;
        let usual = to
            .first()
            .map(|first| format!("rainmerge@{}", first.email.domain()));
        Ok(Self {
            transport: transport(&server.with_secrets()?, config)?,
            from: mailbox(&config.from.clone().or(usual).unwrap_or_default())?,
            to,
        })
    }

    pub async fn send(&self, message: &Message) -> Result<(), SendError> {
        let mut letter = lettre::Message::builder()
            .message_id(Some(format!(
                "<{}@{}>",
                message.id,
                self.from.email.domain()
            )))
            .date(message.created.into())
            .from(self.from.clone())
            .subject(&message.subject)
            .header(ContentType::TEXT_PLAIN);
        for mailbox in &self.to {
            letter = letter.to(mailbox.clone());
        }
        let paragraphs = message.lines.iter().chain(&message.link);
        let letter = letter.body(Vec::from_iter(paragraphs.cloned()).join("\n\n"))?;
        match self.transport.send(letter.clone()).await {
            Err(error) if error.is_permanent() && self.to.len() > 1 => {
                self.send_to_each(&letter.formatted()).await
            }
            outcome => Ok(outcome.map(drop)?),
        }
    }

    /// One address that the server no longer knows must not keep the warning from the others.
    async fn send_to_each(&self, letter: &[u8]) -> Result<(), SendError> {
        let mut refused: Vec<(&Address, _)> = Vec::new();
        for Mailbox { email, .. } in &self.to {
            let envelope = Envelope::new(Some(self.from.email.clone()), vec![email.clone()])?;
            match self.transport.send_raw(&envelope, letter).await {
                Ok(_) => {}
                Err(error) if error.is_permanent() => refused.push((email, error)),
                Err(error) => return Err(error.into()),
            }
        }
        if refused.len() == self.to.len() {
            return Err(refused.swap_remove(0).1.into());
        }
        for (address, error) in refused {
            tracing::error!(%address, %error, "the mail server refuses an address");
        }
        Ok(())
    }
}

fn mailbox(text: &str) -> Result<Mailbox, SetupError> {
    let parsed = text
        .parse()
        .ok()
        .filter(|_| !text.contains(char::is_control));
    parsed.ok_or_else(|| SetupError::Address(text.to_owned()))
}

/// To another machine it insists on TLS, unless the configuration says otherwise.
fn transport(server: &str, config: &NotifyConfig) -> Result<Transport, SetupError> {
    let scheme = if server.contains("://") {
        ""
    } else {
        "smtp://"
    };
    let is_bare = |url: &Url| {
        url.username().is_empty()
            && url.password().is_none()
            && url.query().is_none()
            && url.path().len() <= 1
    };
    let url = Url::parse(&format!("{scheme}{server}"))
        .ok()
        .filter(is_bare);
    let url = url.ok_or(SetupError::Server)?;
    let host = url
        .host_str()
        .ok_or(SetupError::Server)?
        .trim_matches(['[', ']']);
    let is_local = matches!(host, "127.0.0.1" | "localhost" | "::1");
    let mut builder = match (url.scheme(), config.tls) {
        ("smtps", Some(false)) => return Err(SetupError::PlainText),
        ("smtps", _) => Transport::relay(host)?,
        ("smtp", tls) if tls.unwrap_or(!is_local) => Transport::starttls_relay(host)?,
        ("smtp", _) if config.password.is_some() && !is_local => return Err(SetupError::PlainText),
        ("smtp", _) => Transport::builder_dangerous(host),
        _ => return Err(SetupError::Server),
    };
    if let Some(port) = url.port() {
        builder = builder.port(port);
    }
    if let Some((user, password)) = config.user.as_ref().zip(config.password.as_ref()) {
        builder = builder.credentials(Credentials::new(user.clone(), password.with_secrets()?));
    }
    Ok(builder.build())
}
