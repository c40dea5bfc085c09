//! Asks a URL for each multiple of its interval, until the server has given it or is known not to have it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use url::Url;

use super::request::{Answer, Failure, Requester, Validators};
use super::{Intake, Round, TURN};
use crate::config::{MAX_MESSAGE_BYTES, PollConfig};
use crate::formats::NamedFile;
use crate::model::{Span, Time, format_time, time_from_seconds};
use crate::store::StoreError;

const LOOK_BACK: Span = Span::hours(1);
const GIVE_UP: Span = Span::DAY;
/// After failures, the pause doubles from a second to this. A server may ask for longer.
const LONGEST_PAUSE_S: i64 = 60;
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(3600);
/// A time that is absent is asked for again after this share of its age.
const RETRY_SHARE: i64 = 5;

/// The one item that a poll has in the store.
const ITEM: &str = "progress";

/// Shared by all replicas, so that together they ask no more often than one. Times are Unix seconds.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    /// Every time up to this has been asked for.
    asked_through: Option<i64>,
    /// Those of them that are still wanted, each with when to ask again.
    wanted: BTreeMap<i64, i64>,
    validators: Validators,
    /// Why the last request failed, and how many in a row have.
    fault: Option<String>,
    failures: u32,
    paused_until: i64,
}

pub struct Poll {
    config: PollConfig,
    requester: Requester,
}

impl Poll {
    pub fn new(config: &PollConfig) -> Result<Self, String> {
        Ok(Self {
            config: config.clone(),
            requester: Requester::new(config)?,
        })
    }

    pub fn place(&self) -> String {
        let written = self.config.url.as_written();
        let (scheme, rest) = written
            .split('?')
            .next()
            .and_then(|url| url.split_once("://"))
            .unwrap_or_default();
        format!("{scheme}://{}", rest.rsplit('@').next().unwrap_or_default())
    }

    pub async fn probe(&self) -> Result<(), String> {
        let time = self.newest(chrono::Utc::now().timestamp());
        match self
            .requester
            .get(stamp(time), &Validators::default())
            .await
        {
            Ok(Answer::Absent(reason)) if !self.config.url.has_time() => Err(reason),
            Ok(_) => Ok(()),
            Err(failure) => Err(failure.reason),
        }
    }

    pub async fn round(&self, intake: &Intake<'_>) -> Result<Round, StoreError> {
        let store = &intake.service.store;
        let progress = read_progress(intake).await?;
        let idle = Round {
            has_more: false,
            fault: progress.fault.clone(),
        };
        if self.next(&progress, store.now().timestamp()).is_none() {
            return Ok(idle);
        }
        let Some(claim) = store.claim(&intake.identity.key).await? else {
            return Ok(idle);
        };
        let round = self.ask_for_due(intake).await;
        claim.release().await;
        round
    }

    async fn ask_for_due(&self, intake: &Intake<'_>) -> Result<Round, StoreError> {
        let store = &intake.service.store;
        let mut progress = read_progress(intake).await?;
        let started = Instant::now();
        let mut has_more = false;
        while let Some(time) = self.next(&progress, store.now().timestamp()) {
            has_more = started.elapsed() > TURN;
            if has_more {
                break;
            }
            self.ask(intake, &mut progress, time).await?;
            store
                .note_fetched(
                    &intake.identity.key,
                    ITEM,
                    &serde_json::to_string(&progress)?,
                )
                .await?;
        }
        Ok(Round {
            has_more,
            fault: progress.fault,
        })
    }

    /// The newest time that is due.
    fn newest(&self, now: i64) -> i64 {
        self.at_or_before(now - self.config.delay.seconds())
    }

    fn at_or_before(&self, time: i64) -> i64 {
        time - (time - self.config.offset.seconds()).rem_euclid(self.config.every.seconds())
    }

    /// New times go first and in order, then the retry that has waited longest.
    fn next(&self, progress: &Progress, now: i64) -> Option<i64> {
        if now < progress.paused_until {
            return None;
        }
        let newest = self.newest(now);
        let first_new = match progress.asked_through {
            Some(asked) if self.config.url.has_time() || asked >= newest => {
                self.at_or_before(asked) + self.config.every.seconds()
            }
            None if self.config.url.has_time() => {
                self.at_or_before(newest - self.config.look_back.unwrap_or(LOOK_BACK).seconds())
            }
            _ => newest,
        };
        if first_new <= newest {
            return Some(first_new);
        }
        let (time, at) = progress.wanted.iter().min_by_key(|(_, at)| **at)?;
        (*at <= now).then_some(*time)
    }

    async fn ask(
        &self,
        intake: &Intake<'_>,
        progress: &mut Progress,
        time: i64,
    ) -> Result<(), StoreError> {
        let has_time = self.config.url.has_time();
        let answer = match self.requester.get(stamp(time), &progress.validators).await {
            Ok(Answer::Absent(reason)) if !has_time => Err(Failure::from(reason)),
            answer => answer,
        };
        let now = intake.service.store.now().timestamp();
        let age = now - time - self.config.delay.seconds();
        let retry_at = now + (age / RETRY_SHARE).max(1);
        progress.asked_through = progress.asked_through.max(Some(time));
        progress
            .wanted
            .retain(|wanted, _| has_time && *wanted != time);
        let answer = match answer {
            Ok(answer) => answer,
            Err(failure) => {
                let own = (1_i64 << progress.failures.min(16)).min(LONGEST_PAUSE_S);
                let asked = failure
                    .retry_after
                    .unwrap_or_default()
                    .min(LONGEST_ASKED_PAUSE);
                // The second in progress does not count.
                progress.paused_until = now + 1 + own.max(asked.as_secs() as i64);
                progress.failures = progress.failures.saturating_add(1);
                progress.fault = Some(failure.reason);
                // A time that fails by itself must not keep the others waiting for ever.
                progress.wanted.insert(time, retry_at);
                return Ok(());
            }
        };
        progress.failures = 0;
        progress.fault = None;
        let name = self.file_name(time);
        let lost = |why: String| {
            format!(
                "nothing was fetched for {}: {why}",
                format_time(stamp(time))
            )
        };
        match answer {
            Answer::Fetched(news, validators) => {
                if let Some(bytes) = news {
                    intake.take(NamedFile { name, bytes }).await?;
                }
                progress.validators = validators;
            }
            Answer::NothingNew => {}
            Answer::Absent(reason) if age > self.config.give_up.unwrap_or(GIVE_UP).seconds() => {
                intake.give_up(&name, lost(reason)).await?;
            }
            Answer::Absent(_) => _ = progress.wanted.insert(time, retry_at),
            Answer::TooLarge => {
                let reason = format!("the answer has over {} MiB", MAX_MESSAGE_BYTES >> 20);
                intake.give_up(&name, lost(reason)).await?;
            }
        }
        Ok(())
    }

    /// Some files have their time or station only in their name.
    fn file_name(&self, time: i64) -> String {
        let url = Url::parse(&self.config.url.harmless(self.config.period(stamp(time)))).ok();
        let name = url
            .as_ref()
            .and_then(|url| url.path_segments()?.next_back());
        name.unwrap_or_default().to_owned()
    }
}

async fn read_progress(intake: &Intake<'_>) -> Result<Progress, StoreError> {
    match intake
        .service
        .store
        .fetched(&intake.identity.key)
        .await?
        .get(ITEM)
    {
        Some(json) => Ok(serde_json::from_str(json)?),
        None => Ok(Progress::default()),
    }
}

fn stamp(seconds: i64) -> Time {
    time_from_seconds(seconds).unwrap_or_default()
}
