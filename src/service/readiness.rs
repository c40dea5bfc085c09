//! Whether the things that this process needs can be reached.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::time::timeout;

use super::Service;

const PATIENCE: Duration = Duration::from_secs(2);

/// A probe writes, and anyone may ask for one, so its answer is used for a while.
const FRESH_FOR: Duration = Duration::from_millis(500);

impl Service {
    pub fn report_kafka(&self, is_up: bool) {
        self.kafka_is_up.store(is_up, Ordering::Relaxed);
    }

    pub fn kafka_is_up(&self) -> bool {
        self.kafka_is_up.load(Ordering::Relaxed)
    }

    /// The names of the things that the service needs and cannot reach.
    pub async fn outages(&self) -> Vec<&'static str> {
        let mut last = self.last_outages.lock().await;
        if let Some((_, outages)) = last
            .as_ref()
            .filter(|(probed, _)| probed.elapsed() < FRESH_FOR)
        {
            return outages.clone();
        }
        let writes = self.config.is_in_pipeline();
        let (database, blobs) = tokio::join!(
            timeout(PATIENCE, self.store.probe(writes)),
            timeout(PATIENCE, self.store.blobs.probe(writes))
        );
        let mut states = vec![
            ("database", matches!(database, Ok(Ok(())))),
            ("object store", matches!(blobs, Ok(Ok(())))),
        ];
        states.extend(
            self.config
                .uses_kafka()
                .then(|| ("kafka", self.kafka_is_up())),
        );
        states
            .iter()
            .for_each(|(name, is_up)| self.metrics.set_reachable(name, *is_up));
        let outages: Vec<_> = states
            .into_iter()
            .filter(|(_, is_up)| !is_up)
            .map(|(name, _)| name)
            .collect();
        *last = Some((Instant::now(), outages.clone()));
        outages
    }
}
