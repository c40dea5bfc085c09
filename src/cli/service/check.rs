//! `rainmerge check`: what `serve` would make of these settings. It changes nothing.

use anyhow::{Context, Result, anyhow};

use super::flags::ServiceFlags;
use crate::cli::terminal::{print, warn};
use crate::config::{Config, Role};
use crate::kafka::Client;
use crate::store::Blobs;

#[derive(clap::Args)]
pub struct Arguments {
    /// Also connect to the database, S3 and Kafka
    #[arg(long)]
    connect: bool,
    #[command(flatten)]
    service: ServiceFlags,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let config = arguments.service.into_config()?;
    if let Some(url) = &config.database_url {
        url.check().map_err(|why| anyhow!(why))?;
    }
    let bucket = config
        .object_store
        .as_deref()
        .filter(|place| place.contains("://"))
        .map(Blobs::at)
        .transpose()?;
    Client::check(&config.kafka)?;
    for (name, domain) in &config.domains {
        let clock = domain.options.clock().map_err(|why| anyhow!(why))?;
        let settings = domain.options.settings().map_err(|why| anyhow!(why))?;
        let step = clock.length();
        let offset = clock.offset();
        let members = settings.ensemble.members;
        print(format_args!(
            "domain {name}: step {step}, offset {offset}, method {}, {members} members",
            settings.method.name()
        ));
    }
    print(format_args!(
        "listens on {} with {} tokens",
        config.listen,
        config.tokens.count()
    ));
    doubts(&config).for_each(warn);
    if arguments.connect {
        if let Some(url) = &config.database_url {
            url.reach()
                .await
                .with_context(|| format!("cannot reach {url:?}"))?;
            print(format_args!("reached {url:?}"));
        }
        if let Some(bucket) = bucket {
            bucket.probe(false).await?;
            print("reached the object store");
        }
        if let Some(brokers) = &config.kafka.brokers {
            Client::new(&config.kafka)?
                .topics()
                .await
                .with_context(|| format!("cannot reach Kafka at {brokers}"))?;
            print(format_args!("reached Kafka at {brokers}"));
        }
    }
    print("the configuration is valid");
    Ok(())
}

fn doubts(config: &Config) -> impl Iterator<Item = &'static str> {
    let is_one_of_several = Role::ALL.iter().any(|role| !config.roles.contains(role));
    let keep = &config.retention;
    [
        (
            keep.inputs.or(keep.members).or(keep.products).is_none(),
            "no retention is set, so the store grows without end",
        ),
        (
            is_one_of_several && config.database_url.is_none(),
            "replicas on several machines need Postgres",
        ),
        (
            config.uses_kafka()
                && config.public_url.is_none()
                && (is_one_of_several || config.listen.ip().is_unspecified()),
            "without public_url, the links in Kafka events lead nowhere",
        ),
    ]
    .into_iter()
    .filter_map(|(applies, doubt)| applies.then_some(doubt))
}
