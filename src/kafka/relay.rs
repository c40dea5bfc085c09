//! Sends the outbox to Kafka, at least once.

use std::time::Duration;

use futures::future::try_join_all;
use rdkafka::error::KafkaError;
use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::{Client, Outgoing, Topic};
use crate::formats::{Origin, field_pieces};
use crate::model::format_time;
use crate::service::{Backoff, ProductView, Service, compute};
use crate::store::{Event, ProductId, ProductQuery, StoreError};

const POLL: Duration = Duration::from_secs(1);
const EVENTS_AT_ONCE: u32 = 64;

#[derive(Debug, thiserror::Error)]
enum RelayError {
    #[error(transparent)]
    Kafka(#[from] KafkaError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

pub async fn run(service: &Service, client: &Client, public_url: &str, stop: &CancellationToken) {
    let mut backoff = Backoff::default();
    // Stopping in mid-send is safe: the event stays in the outbox and is sent again.
    while let Some(outcome) = stop.run_until_cancelled(send_some(service, client, public_url)).await {
        match outcome {
            Ok(0) => _ = stop.run_until_cancelled(tokio::time::timeout(POLL, service.outbox_bell.notified())).await,
            Ok(_) => backoff.reset(),
            Err(error) => _ = backoff.after("publish to Kafka", &error, stop).await,
        }
    }
}

/// Returns how many events went out.
async fn send_some(service: &Service, client: &Client, public_url: &str) -> Result<usize, RelayError> {
    let mut sent = 0;
    for event in service.store.unsent_events(EVENTS_AT_ONCE).await? {
        match send(service, client, public_url, &event).await {
            Ok(()) => {
                service.store.mark_sent(&event).await?;
                sent += 1;
            }
            Err(RelayError::Store(error)) if !error.is_transient() => {
                tracing::error!(event = event.id(), %error, "cannot build the event; it stays in the outbox");
                service.store.mark_failed(&event).await?;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(sent)
}

async fn send(service: &Service, client: &Client, public_url: &str, event: &Event) -> Result<(), RelayError> {
    let announcement = match event {
        Event::Product(id) => {
            let (pieces, announcement) = product_messages(service, public_url, id, event.id()).await?;
            // The grids go first, so whoever hears of a product can already read them.
            try_join_all(pieces.iter().map(|piece| client.send(piece))).await?;
            announcement
        }
        Event::Rejected(rejection) => Outgoing {
            topic: Topic::Rejected,
            domain: rejection.domain.clone(),
            headers: vec![("content-type", "application/json".into())],
            value: json!(rejection).to_string().into_bytes(),
        },
    };
    Ok(client.send(&announcement).await?)
}

/// The pieces of the field, and the CloudEvent that announces it.
async fn product_messages(
    service: &Service,
    public_url: &str,
    id: &ProductId,
    event_id: String,
) -> Result<(Vec<Outgoing>, Outgoing), StoreError> {
    let store = &service.store;
    let gone = || StoreError::Corrupt("its product is gone".into());
    let stored = store
        .product(&id.domain, ProductQuery { time: Some(id.time), revision: Some(id.revision) })
        .await?
        .ok_or_else(gone)?;
    let grid = store.grid(&id.domain).await?.ok_or_else(gone)?;
    let (product, own) = (store.product_fields(&stored, grid.cells()).await?, id.clone());
    let cut = move || {
        field_pieces(&grid, &product, Origin { domain: &own.domain, revision: own.revision })
            .map_err(|error| error.to_string())
    };
    let pieces = compute(cut).await.and_then(|pieces| pieces).map_err(StoreError::Corrupt)?;

    let count = pieces.len();
    let piece = |(index, value): (usize, Vec<u8>)| Outgoing {
        topic: Topic::Fields,
        domain: id.domain.clone(),
        headers: vec![
            ("content-type", "application/x-netcdf".into()),
            ("product", event_id.clone()),
            ("time", format_time(id.time)),
            ("revision", id.revision.to_string()),
            ("piece", (index + 1).to_string()),
            ("pieces", count.to_string()),
        ],
        value,
    };
    let mut event = json!({
        "specversion": "1.0",
        "id": event_id,
        "source": format!("/v1/domains/{}", id.domain),
        "type": "rainmerge.product.v1",
        "subject": format_time(id.time),
        "time": stored.created,
        "datacontenttype": "application/json",
        "data": ProductView::new(stored, public_url),
    });
    event["data"]["field_pieces"] = count.into();
    let headers = vec![("content-type", "application/cloudevents+json".into())];
    let announcement =
        Outgoing { topic: Topic::Products, domain: id.domain.clone(), headers, value: event.to_string().into_bytes() };
    Ok((pieces.into_iter().enumerate().map(piece).collect(), announcement))
}
