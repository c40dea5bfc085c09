//! Results go to standard output; progress, warnings and logs to standard error.

use std::fmt::Display;
use std::io::Write;

use indicatif::{ProgressBar, ProgressStyle};

const MAX_WARNINGS: usize = 20;

/// A reader that has gone, as `head` does, is no error.
pub fn print(text: impl Display) {
    drop(writeln!(std::io::stdout(), "{text}"));
}

pub fn tell(text: impl Display) {
    drop(writeln!(std::io::stderr(), "{text}"));
}

pub fn warn(text: impl Display) {
    tell(format_args!("warning: {text}"));
}

/// Warns of the first few, and counts the rest.
pub fn warn_each(about: impl Display, items: &[impl Display]) {
    items
        .iter()
        .take(MAX_WARNINGS)
        .for_each(|item| warn(format_args!("{about} {item}")));
    if items.len() > MAX_WARNINGS {
        warn(format_args!(
            "{about}: and {} more",
            items.len() - MAX_WARNINGS
        ));
    }
}

/// The error and its causes, without those that it already quotes.
pub fn chain(error: &anyhow::Error) -> String {
    error
        .chain()
        .skip(1)
        .map(ToString::to_string)
        .fold(error.to_string(), |text, cause| {
            if text.contains(&cause) {
                text
            } else {
                format!("{text}: {cause}")
            }
        })
}

/// Shown on a terminal only.
pub fn progress(length: usize, unit: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} {msg}, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length as u64)
        .with_style(style)
        .with_message(unit)
}
