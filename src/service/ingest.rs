//! Decodes and stores messages, from Kafka and HTTP alike. Success means stored durably.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use serde::Serialize;

use super::{Domain, Service};
use crate::formats::{
    FormatError, GaugeFile, NamedFile, RadarFile, Regridder, RowError, Stations, is_radar, open_radars, read_gauges,
};
use crate::model::{Period, Reading, Span, Time, format_time};
use crate::store::{InputWriter, OnConflict, StoreError, StoredScan, digest, pack_fields};

/// A clock may run this far ahead. A later stamp is a wrong time zone or a forecast.
const MOST_CLOCK_LEAD: Span = Span::minutes(10);

const MOST_LISTED_ROWS: usize = 100;
const SCANS_AT_ONCE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feed {
    Radar,
    Gauges,
}

impl Feed {
    pub fn name(self) -> &'static str {
        match self {
            Self::Radar => "radar",
            Self::Gauges => "gauges",
        }
    }
}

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
        errors.truncate(MOST_LISTED_ROWS);
        Self { accepted, rejected, errors, repeat: on_conflict == OnConflict::Keep, notes: Vec::new() }
    }

    /// The refused rows in one line.
    pub fn complaint(&self) -> String {
        let listed = self.errors.iter().take(10).map(RowError::to_string).collect::<Vec<_>>().join("; ");
        format!("{} of {} rows were refused: {listed}", self.rejected, self.rejected + self.accepted)
    }
}

/// Decoding has threads of its own, so that input never queues behind a long merge.
async fn decode<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, IngestError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| IngestError::Refused("the message made its decoder fail".into()))
}

fn check_not_ahead(period: Period, now: Time) -> Result<(), String> {
    if period.end > now + MOST_CLOCK_LEAD {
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
        match feed {
            Feed::Gauges => outcomes = self.ingest_gauges(domain, messages).await?,
            Feed::Radar => {
                for message in messages {
                    outcomes.push(match self.ingest_radar(domain, message).await {
                        Ok(receipt) => Ok(receipt),
                        Err(IngestError::Refused(reason)) => Err(reason),
                        Err(IngestError::Store(error)) => return Err(error),
                    });
                }
            }
        }
        outcomes.iter().for_each(|outcome| self.metrics.count_message(&domain.name, feed, outcome.as_ref().ok()));
        domain.bell.notify_one();
        Ok(outcomes)
    }

    async fn ingest_radar(&self, domain: &Domain, message: NamedFile) -> Result<Receipt, IngestError> {
        let hints = domain.radar.clone();
        let (id, files) =
            decode(move || (message_id(&message, hints.name_time.is_some()), open_radars(message, &hints))).await?;
        let mut files = files?;
        let now = chrono::Utc::now();
        let mut headers = files.iter().flat_map(|file| &file.headers);
        headers.try_for_each(|header| check_not_ahead(header.period, now)).map_err(IngestError::Refused)?;
        let grid = match domain.grid(&self.store).await? {
            Some(grid) => grid,
            None => {
                files = decode(move || readable_on_one_grid(files)).await??;
                domain.adopt_grid(&self.store, &files[0].grid).await?
            }
        };
        let notes = files.iter().flat_map(|file| file.notes.clone()).take(MOST_LISTED_ROWS).collect();
        let regridder = domain.regridder(&grid);
        let mut scans: Vec<StoredScan> = Vec::new();
        for file in decode(move || regridder.fit_all(files)).await?? {
            let file = Arc::new(file);
            let puts =
                futures::stream::iter(0..file.headers.len()).map(|i| self.put_scan_blob(domain, file.clone(), i));
            scans.extend(puts.buffered(SCANS_AT_ONCE).try_collect::<Vec<_>>().await?);
        }

        let mut writer = self.store.write_inputs(&domain.name).await?;
        let on_conflict = writer.admit(&[id]).await?[0];
        for scan in &scans {
            writer.put_scan(scan, on_conflict).await?;
        }
        writer.commit(domain.clock).await?;
        Ok(Receipt { notes, ..Receipt::new(scans.len(), Vec::new(), on_conflict) })
    }

    async fn put_scan_blob(
        &self,
        domain: &Domain,
        file: Arc<RadarFile>,
        index: usize,
    ) -> Result<StoredScan, IngestError> {
        let (header, source) = (file.headers[index], file.source.clone());
        let bytes = decode(move || Ok::<_, IngestError>(pack_fields(&[&file.scan(index)?.values])?)).await??;
        let blob = self.store.blobs.put(&format!("scans/{}", domain.name), header.period.end, bytes).await?;
        Ok(StoredScan { header, source, blob })
    }

    /// Loggers send one reading a message, so many messages share one transaction.
    async fn ingest_gauges(
        &self,
        domain: &Domain,
        messages: Vec<NamedFile>,
    ) -> Result<Vec<Result<Receipt, String>>, StoreError> {
        let mut outcomes: Vec<Result<Receipt, String>> =
            vec![Err("the message made its decoder fail".into()); messages.len()];
        let now = chrono::Utc::now();
        let decoded = decode(move || {
            messages
                .iter()
                .map(|message| (digest(&message.bytes), decode_gauges(&message.bytes, now)))
                .collect::<Vec<_>>()
        })
        .await;
        let (mut ids, mut files) = (Vec::new(), Vec::new());
        for (index, (id, file)) in decoded.unwrap_or_default().into_iter().enumerate() {
            match file {
                Ok(file) => {
                    ids.push(id);
                    files.push((index, file));
                }
                Err(reason) => outcomes[index] = Err(reason),
            }
        }
        if files.is_empty() {
            return Ok(outcomes);
        }

        let mut writer = self.store.write_inputs(&domain.name).await?;
        let names: BTreeSet<&str> =
            files.iter().flat_map(|(_, file)| &file.rows).map(|row| row.station.as_str()).collect();
        let known = writer.stations(&names.into_iter().collect::<Vec<_>>()).await?;
        let (mut stations, mut new, mut repeated) = (known.clone(), Vec::new(), Vec::new());
        for ((index, file), on_conflict) in files.into_iter().zip(writer.admit(&ids).await?) {
            let rows = file.rows.len() + file.errors.len();
            let (readings, errors) = place_readings(file, &mut stations, on_conflict);
            if on_conflict == OnConflict::Correct { &mut new } else { &mut repeated }.extend(readings);
            let receipt = Receipt::new(rows - errors.len(), errors, on_conflict);
            outcomes[index] =
                if receipt.accepted == 0 && receipt.rejected > 0 { Err(receipt.complaint()) } else { Ok(receipt) };
        }
        put_moved_stations(&mut writer, &known, &stations).await?;
        writer.put_readings(&new, OnConflict::Correct).await?;
        writer.put_readings(&repeated, OnConflict::Keep).await?;
        writer.commit(domain.clock).await?;
        Ok(outcomes)
    }
}

/// Where names carry the time or the station they count too: two dry scans have the same bytes.
fn message_id(message: &NamedFile, names_count: bool) -> String {
    let content = digest(&message.bytes);
    if names_count { digest(format!("{content} {}", message.base_name()).as_bytes()) } else { content }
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

fn decode_gauges(message: &Bytes, now: Time) -> Result<GaugeFile, String> {
    let mut file = read_gauges(message).map_err(|error| {
        if is_radar(message) { "this is a radar file, sent as gauges".into() } else { error.to_string() }
    })?;
    file.rows.retain(|row| {
        let refusal = row.reading.and_then(|(period, _)| check_not_ahead(period, now).err());
        file.errors.extend(refusal.iter().map(|reason| RowError { line: row.line, reason: reason.clone() }));
        refusal.is_none()
    });
    Ok(file)
}

/// A repeat must not move a station back to where it was.
fn place_readings(file: GaugeFile, stations: &mut Stations, on_conflict: OnConflict) -> (Vec<Reading>, Vec<RowError>) {
    if on_conflict == OnConflict::Correct {
        return file.into_readings(stations);
    }
    let mut own: Stations =
        file.rows.iter().filter_map(|row| Some((row.station.clone(), *stations.get(&row.station)?))).collect();
    file.into_readings(&mut own)
}

async fn put_moved_stations(
    writer: &mut InputWriter<'_>,
    before: &Stations,
    after: &Stations,
) -> Result<(), StoreError> {
    for (name, place) in after {
        if before.get(name) != Some(place) {
            writer.put_station(name, *place).await?;
        }
    }
    Ok(())
}
