//! Pauses between attempts at something that is down.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

const FIRST: Duration = Duration::from_millis(200);
const LONGEST: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Backoff(Duration);

impl Backoff {
    /// Logs the failure and sleeps, longer each time. Returns false if the service is stopping.
    pub async fn after(
        &mut self,
        doing: &str,
        error: &(dyn std::fmt::Display + Sync),
        stop: &CancellationToken,
    ) -> bool {
        self.0 = (self.0 * 2).clamp(FIRST, LONGEST);
        tracing::warn!(%error, retry_in = ?self.0, "cannot {doing}");
        stop.run_until_cancelled(tokio::time::sleep(self.0))
            .await
            .is_some()
    }

    pub fn reset(&mut self) {
        self.0 = Duration::ZERO;
    }
}
