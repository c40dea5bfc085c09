//! The flags that senders put beside their values.

use std::collections::BTreeSet;

use super::hints::GaugeHints;
use super::parameters::{is_among, words};

const BAD: &str = "bad suspect suspicious invalid missing error erroneous wrong faulty fault failed fail rejected \
    doubtful dubious questionable unreliable poor malfunction eqp ice fehler fehlerhaft unplausibel";
const SOUND: &str = "good ok valid validated checked unchecked approved provisional preliminary raw original \
    estimated estimate passed normal none complete";

const MAX_LISTED: usize = 10;

#[derive(Default)]
pub struct Flags {
    bad: usize,
    /// Codes mean something else at every agency, so they count only where the layout lists them.
    unknown: BTreeSet<String>,
}

impl Flags {
    pub fn is_bad(&mut self, flag: &str, hints: &GaugeHints) -> bool {
        let flag = flag.trim();
        if flag.is_empty() {
            return false;
        }
        let words = words(flag);
        let has = |list| words.iter().any(|word| is_among(word, list));
        let is_negated = has("no not");
        let is_bad = match &hints.bad_flags {
            Some(codes) => codes.iter().any(|code| code.matches(flag)),
            None if is_negated => has("ok valid good"),
            None => has(BAD),
        };
        if is_bad {
            self.bad += 1;
        } else if hints.bad_flags.is_none() && !has(SOUND) && self.unknown.len() < MAX_LISTED {
            self.unknown.insert(flag.chars().take(30).collect());
        }
        is_bad
    }

    /// For a value that its format, or the layout's `only`, calls bad.
    pub fn count_bad(&mut self) {
        self.bad += 1;
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let bad = format!(
            "{} values are missing because of their quality flags",
            self.bad
        );
        let unknown = format!(
            "the quality flags {:?} were ignored; --gauge-bad-flags (gauges.bad_flags) lists those that make a value missing",
            Vec::from_iter(&self.unknown)
        );
        [
            (self.bad > 0).then_some(bad),
            (!self.unknown.is_empty()).then_some(unknown),
        ]
        .into_iter()
        .flatten()
    }
}
