//! The messages that one outbox event becomes. Data goes before its announcement, so whoever hears
//! of a product can already read it.

use std::sync::Arc;

use futures::future::try_join_all;
use serde::Serialize;
use serde_json::{Value, json};

use super::relay::RelayError;
use super::{Client, Outgoing, Topic};
use crate::formats::{Origin, field_pieces, json_as_written};
use crate::model::{CatchmentRain, Product, Time, format_time};
use crate::service::{ProductView, Service, Status, compute};
use crate::store::{Event, ProductId, ProductQuery, StoreError, StoredProduct};

/// Brokers take 1 MB by default.
const MAX_JSON_BYTES: usize = 900_000;

pub async fn send(
    service: &Service,
    client: &Client,
    public_url: &str,
    event: &Event,
) -> Result<(), RelayError> {
    let message = match event {
        Event::Product(id) => {
            let stored = service
                .store
                .product(
                    &id.domain,
                    ProductQuery {
                        time: Some(id.time),
                        revision: Some(id.revision),
                    },
                )
                .await?
                .ok_or_else(gone)?;
            let pieces = Pieces {
                service,
                client,
                id,
                event_id: event.id(),
            };
            let counts = pieces.send_grids(&stored).await?;
            let catchments = pieces.send_catchments(&stored).await?;
            let created = stored.created;
            let status = match service.domain(&id.domain) {
                Ok(domain) => {
                    service
                        .statuses(domain, std::slice::from_ref(&stored))
                        .await?[0]
                }
                // Nothing merges a domain that is no longer configured.
                Err(_) => Status::Settled,
            };
            let mut data = json_as_written(&ProductView::new(stored, status, public_url))
                .map_err(StoreError::from)?;
            for (name, count) in [
                ("field_pieces", counts[0]),
                ("ensemble_pieces", counts[1]),
                ("catchment_pieces", catchments),
            ] {
                data[name] = count.into();
            }
            cloud_event(
                Topic::Products,
                "rainmerge.product.v1",
                event,
                (&id.domain, id.time),
                created,
                data,
            )
        }
        Event::Threshold(crossing) => cloud_event(
            Topic::Thresholds,
            "rainmerge.threshold.v1",
            event,
            (&crossing.domain, crossing.time),
            crossing.time,
            json_as_written(crossing).map_err(StoreError::from)?,
        ),
        Event::Rejected(rejection) => Outgoing {
            topic: Topic::Rejected,
            domain: rejection.domain.clone(),
            headers: vec![("content-type", "application/json".into())],
            value: json!(rejection).to_string().into_bytes(),
        },
    };
    Ok(client.send(&message).await?)
}

fn gone() -> StoreError {
    StoreError::Corrupt("its product is gone".into())
}

fn cloud_event(
    topic: Topic,
    kind: &str,
    event: &Event,
    (domain, step): (&str, Time),
    time: Time,
    data: Value,
) -> Outgoing {
    let value = json!({
        "specversion": "1.0",
        "id": event.id(),
        "source": format!("/v1/domains/{domain}"),
        "type": kind,
        "subject": format_time(step),
        "time": time,
        "datacontenttype": "application/json",
        "data": data,
    });
    Outgoing {
        topic,
        domain: domain.to_owned(),
        headers: vec![("content-type", "application/cloudevents+json".into())],
        value: value.to_string().into_bytes(),
    }
}

struct Pieces<'a> {
    service: &'a Service,
    client: &'a Client,
    id: &'a ProductId,
    event_id: String,
}

impl Pieces<'_> {
    /// Sends `values` as the pieces that follow `before` others, out of `total`.
    async fn send(
        &self,
        topic: Topic,
        values: Vec<Vec<u8>>,
        before: usize,
        total: usize,
    ) -> Result<(), RelayError> {
        let piece = |(number, value): (usize, Vec<u8>)| {
            let headers = vec![
                (
                    "content-type",
                    if topic == Topic::Catchments {
                        "application/json"
                    } else {
                        "application/x-netcdf"
                    }
                    .into(),
                ),
                ("product", self.event_id.clone()),
                ("time", format_time(self.id.time)),
                ("revision", self.id.revision.to_string()),
                ("piece", number.to_string()),
                ("pieces", total.to_string()),
            ];
            Outgoing {
                topic,
                domain: self.id.domain.clone(),
                headers,
                value,
            }
        };
        let pieces: Vec<Outgoing> = (before + 1..).zip(values).map(piece).collect();
        Ok(
            try_join_all(pieces.iter().map(|piece| self.client.send(piece)))
                .await
                .map(drop)?,
        )
    }

    /// Returns how many pieces the field and the ensemble have. Members are read a few at a time.
    async fn send_grids(&self, stored: &StoredProduct) -> Result<[usize; 2], RelayError> {
        let store = &self.service.store;
        let grid = Arc::new(store.grid(&self.id.domain).await?.ok_or_else(gone)?);
        let cut = async |product: Product, first_member: usize| {
            let grid = grid.clone();
            let id = self.id.clone();
            let work = move || {
                field_pieces(
                    &grid,
                    &product,
                    first_member,
                    Origin::new(&id.domain, id.revision),
                )
                .map_err(|error| error.to_string())
            };
            compute(work)
                .await
                .and_then(|pieces| pieces)
                .map_err(StoreError::Corrupt)
        };
        let product = store.product_fields(stored, grid.cells()).await?;
        let bare = Product {
            depth_mm: Vec::new(),
            sd_mm: Vec::new(),
            ..product.clone()
        };
        let pieces = cut(product, 0).await?;
        let of_field = pieces.len();
        self.send(Topic::Fields, pieces, 0, of_field).await?;

        let members = stored.blobs.members.len();
        let together = Origin::members_a_piece(&grid);
        let mut of_ensemble = 0;
        for first in (0..members).step_by(together) {
            let some = store
                .product_members(stored, first..first + together, grid.cells())
                .await?;
            let pieces = cut(
                Product {
                    members: some,
                    ..bare.clone()
                },
                first,
            )
            .await?;
            of_ensemble = pieces.len() * members.div_ceil(together);
            let before = first / together * pieces.len();
            self.send(Topic::Ensembles, pieces, before, of_ensemble)
                .await?;
        }
        Ok([of_field, of_ensemble])
    }

    async fn send_catchments(&self, stored: &StoredProduct) -> Result<usize, RelayError> {
        #[derive(Serialize)]
        struct Message<'a> {
            #[serde(flatten)]
            id: &'a ProductId,
            start: Time,
            catchments: &'a [CatchmentRain],
        }
        let all = self.service.store.catchment_rain(self.id).await?;
        let largest = all
            .iter()
            .map(|rain| json!(rain).to_string().len() + 1)
            .max()
            .unwrap_or(1);
        let message = |catchments| {
            serde_json::to_vec(&Message {
                id: self.id,
                start: stored.report.start,
                catchments,
            })
        };
        let values: Vec<Vec<u8>> = all
            .chunks((MAX_JSON_BYTES / largest).max(1))
            .map(message)
            .collect::<Result<_, _>>()
            .map_err(StoreError::from)?;
        let count = values.len();
        self.send(Topic::Catchments, values, 0, count)
            .await
            .map(|()| count)
    }
}
