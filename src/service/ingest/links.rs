//! Decodes and stores messages of microwave links.

use super::unused::{Unused, Why};
use super::{IngestError, MAX_LISTED_ROWS, Receipt, check_not_ahead, decode, message_id};
use crate::formats::{LinkFile, NamedFile, RowError, read_links};
use crate::merge::{longest_split, path_between};
use crate::model::LinkReading;
use crate::service::{Domain, Service};
use crate::store::Obstacle;

impl Service {
    pub(super) async fn ingest_links(
        &self,
        domain: &Domain,
        message: NamedFile,
    ) -> Result<Receipt, IngestError> {
        let hints = domain.config.links.clone();
        let (id, file) =
            decode(move || (message_id(&message, false), read_links(message, &hints))).await?;
        let LinkFile {
            rows,
            mut errors,
            mut notes,
        } = file?;
        notes.truncate(MAX_LISTED_ROWS);
        let now = self.store.now();
        let mut links = Vec::new();
        for (line, link) in rows {
            match check_not_ahead(link.reading.period, now) {
                Ok(()) => links.push(link),
                Err(reason) => errors.push(RowError { line, reason }),
            }
        }
        errors.sort_by_key(|error| error.line);

        let grid = domain.grid(&self.store).await?;
        let longest = longest_split(domain.clock.length());
        let mut writer = self.store.write_inputs(&domain.name, domain.clock).await?;
        let on_conflict = writer.admit(&[id]).await?[0];
        let expired = writer
            .expired(links.iter().map(|link| link.reading.period).collect())
            .await?;
        let mut unused = Unused::default();
        let mut to_store = Vec::new();
        for (link, is_withdrawn) in links.iter().zip(writer.are_withdrawn(&links).await?) {
            let LinkReading { reading, far_end } = link;
            let ends = [reading.station.place, *far_end];
            let is_wet = reading.depth_mm.is_some_and(|mm| mm > 0.0);
            let causes = [
                (is_withdrawn, Why::Stored(Obstacle::Withdrawn)),
                (
                    expired.holds(reading.period),
                    Why::Stored(Obstacle::Expired),
                ),
                (!domain.settings.takes_links(), Why::NotForTheMethod),
                (
                    grid.as_ref()
                        .is_some_and(|grid| path_between(grid, ends).is_none()),
                    Why::LeavesGrid,
                ),
                (
                    is_wet && reading.period.length() > longest,
                    Why::LongerThan(domain.clock.length()),
                ),
            ];
            if let Some((_, why)) = causes.into_iter().find(|(holds, _)| *holds) {
                unused.add(why, || {
                    format!(
                        "the reading of {:?} for {}",
                        reading.station.name, reading.period
                    )
                });
            }
            if !is_withdrawn {
                to_store.push(link);
            }
        }
        writer.put_links(&to_store, on_conflict).await?;
        writer.commit().await?;
        let receipt = unused.noted_in(Receipt {
            notes,
            ..Receipt::new(links.len(), errors, on_conflict)
        });
        if receipt.accepted == 0 && receipt.rejected > 0 {
            return Err(IngestError::Refused(receipt.complaint()));
        }
        Ok(receipt)
    }
}
