//! Decodes and stores messages, from Kafka and HTTP alike. Success means stored durably.

mod gauges;
mod unused;

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use serde::Serialize;

use self::unused::{Unused, Why};
use super::crashes::{is_short_text, message_task};
use super::{Domain, Feed, Service};
use crate::formats::{FormatError, NamedFile, RadarFile, Regridder, RowError, open_radars};
use crate::model::{Period, Span, Time, format_time};
use crate::store::{Obstacle, OnConflict, StoreError, StoredScan, digest, pack_fields};

/// A clock may run this far ahead. A later stamp is a wrong time zone or a forecast.
const MAX_CLOCK_LEAD: Span = Span::minutes(10);

const DECODER_FAILED: &str = "the message made its decoder fail";

const MAX_LISTED_ROWS: usize = 100;
/// Empty fields pack to nothing, so a small message could otherwise hold up a topic for hours.
const MAX_CELLS_IN_A_MESSAGE: usize = 2_000_000_000;
const SCANS_AT_ONCE: usize = 4;

#[derive(Debug, thiserror::Error)]
pub enum IngestError {
    /// The sender's fault; sending it again will not help.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<FormatError> for IngestError {
    fn from(error: FormatError) -> Self {
        Self::Refused(error.to_string())
    }
}

#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct Receipt {
    /// Scans or rows that are now stored.
    pub accepted: usize,
    /// Those of them that no product will use. `notes` says why.
    pub unused: usize,
    /// Those of them that came too late, for steps that have expired.
    #[serde(skip)]
    pub expired: usize,
    /// Rows that were refused.
    pub rejected: usize,
    /// The first 100 of them, and why.
    pub errors: Vec<RowError>,
    /// The same bytes came before, so they overwrote nothing.
    pub repeat: bool,
    /// What was left out or assumed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

impl Receipt {
    fn new(accepted: usize, mut errors: Vec<RowError>, on_conflict: OnConflict) -> Self {
        let rejected = errors.len();
        errors.truncate(MAX_LISTED_ROWS);
        Self {
            accepted,
            unused: 0,
            expired: 0,
            rejected,
            errors,
            repeat: on_conflict == OnConflict::Keep,
            notes: Vec::new(),
        }
    }

    /// What its sender should hear of, where there is no answer to put it in.
    pub fn grievance(&self) -> Option<String> {
        match self {
            Self { rejected: 1.., .. } => Some(self.complaint()),
            Self {
                expired: 1..,
                repeat: false,
                ..
            } => Some(self.notes.join("; ")),
            _ => None,
        }
    }

    /// The refused rows in one line.
    pub fn complaint(&self) -> String {
        let listed = self
            .errors
            .iter()
            .take(10)
            .map(RowError::to_string)
            .collect::<Vec<_>>()
            .join("; ");
        format!(
            "{} of {} rows were refused: {listed}",
            self.rejected,
            self.rejected + self.accepted
        )
    }
}

/// Decoding has threads of its own, so that input never queues behind a long merge.
async fn decode<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, IngestError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| IngestError::Refused(DECODER_FAILED.into()))
}

fn check_not_ahead(period: Period, now: Time) -> Result<(), String> {
    if period.end > now + MAX_CLOCK_LEAD {
        return Err(format!(
            "the stamp {} is in the future; check the clock and the time zone",
            format_time(period.end)
        ));
    }
    Ok(())
}

impl Service {
    /// One outcome a message. The outer error means that none can be taken as stored.
    pub async fn ingest(
        &self,
        domain: &Domain,
        feed: Feed,
        messages: Vec<NamedFile>,
    ) -> Result<Vec<Result<Receipt, String>>, StoreError> {
        let mut outcomes = Vec::new();
        let mut messages = messages.into_iter().peekable();
        let is_harmless = |message: &NamedFile| feed == Feed::Gauges && is_short_text(message);
        while let Some(first) = messages.next() {
            if is_harmless(&first) {
                let run: Vec<_> = [first]
                    .into_iter()
                    .chain(std::iter::from_fn(|| messages.next_if(is_harmless)))
                    .collect();
                match self.ingest_gauges(domain, run.clone()).await {
                    Err(error) if !error.is_transient() => {
                        for message in run {
                            outcomes.push(self.ingest_one(domain, feed, message).await?);
                        }
                    }
                    together => outcomes.extend(together?),
                }
            } else {
                let task = tokio::task::block_in_place(|| message_task(&first));
                outcomes.push(
                    self.unless_deadly(&task, self.ingest_one(domain, feed, first))
                        .await?
                        .flatten(),
                );
            }
            domain.bell.notify_one();
        }
        outcomes.iter().for_each(|outcome| {
            self.metrics
                .count_message(&domain.name, feed, outcome.as_ref().ok())
        });
        Ok(outcomes)
    }

    async fn ingest_one(
        &self,
        domain: &Domain,
        feed: Feed,
        message: NamedFile,
    ) -> Result<Result<Receipt, String>, StoreError> {
        let outcome = match feed {
            Feed::Radar => self.ingest_radar(domain, message).await,
            Feed::Gauges => match self.ingest_gauges(domain, vec![message]).await {
                Ok(mut outcomes) => outcomes.swap_remove(0).map_err(IngestError::Refused),
                Err(error) => Err(error.into()),
            },
        };
        match outcome {
            Err(IngestError::Store(error)) if error.is_transient() => Err(error),
            // That includes a value which the database refuses: trying again would block the topic for ever.
            outcome => Ok(outcome.map_err(|error| error.to_string())),
        }
    }

    async fn ingest_radar(
        &self,
        domain: &Domain,
        message: NamedFile,
    ) -> Result<Receipt, IngestError> {
        let hints = domain.radar.clone();
        let (id, files) = decode(move || {
            (
                message_id(&message, hints.name_time.is_some()),
                open_radars(message, &hints),
            )
        })
        .await?;
        let mut files = files?;
        if files
            .iter()
            .map(|file| file.headers.len() * file.grid.cells())
            .sum::<usize>()
            > MAX_CELLS_IN_A_MESSAGE
        {
            return Err(IngestError::Refused(format!(
                "its scans have more than {MAX_CELLS_IN_A_MESSAGE} cells in all; split it"
            )));
        }
        let now = self.store.now();
        let mut headers = files.iter().flat_map(|file| &file.headers);
        headers
            .try_for_each(|header| check_not_ahead(header.period, now))
            .map_err(IngestError::Refused)?;
        let grid = match domain.grid(&self.store).await? {
            Some(grid) => grid,
            None => {
                files = decode(move || readable_on_one_grid(files)).await??;
                domain.adopt_grid(&self.store, &files[0].grid).await?
            }
        };
        let mut notes: Vec<String> = files
            .iter()
            .flat_map(|file| file.notes.clone())
            .take(MAX_LISTED_ROWS)
            .collect();
        let regridder = domain.regridder(&grid);
        let mut scans: Vec<StoredScan> = Vec::new();
        for file in decode(move || regridder.fit_all(files)).await?? {
            let file = Arc::new(file);
            let puts = futures::stream::iter(0..file.headers.len())
                .map(|i| self.put_scan_blob(domain, file.clone(), i));
            for (scan, note) in puts.buffered(SCANS_AT_ONCE).try_collect::<Vec<_>>().await? {
                scans.push(scan);
                let is_new = |note: &&str| notes.iter().all(|known| known != note);
                notes.extend(note.filter(is_new).map(str::to_owned));
            }
        }

        let mut writer = self.store.write_inputs(&domain.name, domain.clock).await?;
        let on_conflict = writer.admit(&[id]).await?[0];
        let expired = writer
            .expired(scans.iter().map(|scan| scan.header.period).collect())
            .await?;
        let mut unused = Unused::default();
        for scan in &scans {
            let describe = || format!("the scan of {}", scan.header.period);
            if writer.is_withdrawn(scan).await? {
                unused.add(Why::Stored(Obstacle::Withdrawn), describe);
                continue;
            }
            if expired.holds(scan.header.period) {
                unused.add(Why::Stored(Obstacle::Expired), describe);
            }
            writer.put_scan(scan, on_conflict).await?;
        }
        writer.commit().await?;
        Ok(unused.noted_in(Receipt {
            notes,
            ..Receipt::new(scans.len(), Vec::new(), on_conflict)
        }))
    }

    async fn put_scan_blob(
        &self,
        domain: &Domain,
        file: Arc<RadarFile>,
        index: usize,
    ) -> Result<(StoredScan, Option<&'static str>), IngestError> {
        let header = file.headers[index];
        let source = file.source.clone();
        let pack = move || {
            let (own, note) = file.scan(index)?;
            let fields = [Some(&own.scan.values[..]), own.quality.as_deref()];
            let fields: Vec<&[f32]> = fields.into_iter().flatten().collect();
            Ok::<_, IngestError>((pack_fields(&fields)?, note))
        };
        let (bytes, note) = decode(pack).await??;
        let blob = self
            .store
            .put_blob(&format!("scans/{}", domain.name), header.period.end, bytes)
            .await?;
        Ok((
            StoredScan {
                header,
                source,
                blob,
            },
            note,
        ))
    }
}

/// Where names carry the time or the station they count too: two dry scans have the same bytes.
fn message_id(message: &NamedFile, names_count: bool) -> String {
    let content = digest(&message.bytes);
    if names_count {
        digest(format!("{content} {}", message.base_name()).as_bytes())
    } else {
        content
    }
}

/// Only a file that can be read to its end may decide the domain's grid.
fn readable_on_one_grid(files: Vec<RadarFile>) -> Result<Vec<RadarFile>, FormatError> {
    let grid = files.first().ok_or("the file holds no scan")?.grid.clone();
    let files = Regridder::new(grid, false).fit_all(files)?;
    for file in &files {
        (0..file.headers.len()).try_for_each(|index| file.scan(index).map(drop))?;
    }
    Ok(files)
}
