//! How a domain is merged. Each option is both a key of the configuration and a flag.

use serde::Deserialize;
use serde::de::IntoDeserializer;

use crate::merge::Settings;
use crate::model::{Method, Span, StepClock, Variogram};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, clap::Args)]
#[serde(default)]
pub struct MergeOptions {
    /// The length of a step [default: 1h]
    #[arg(long, value_name = "LENGTH")]
    pub step: Option<Span>,
    /// How far past the full step a step ends: 50m for hours that end at :50 [default: 0m]
    #[arg(long, value_name = "LENGTH")]
    pub offset: Option<Span>,
    /// The merging method [default: auto]
    #[arg(long, value_name = "NAME", value_parser = parse_name::<Method>)]
    pub method: Option<Method>,
    /// Run the method as published
    #[arg(long)]
    pub textbook: bool,
    /// Fix the model, as in exponential:nugget=0.02,sill=0.1,range=90km
    #[arg(long, value_name = "MODEL")]
    #[serde(deserialize_with = "parse_text")]
    pub variogram: Option<Variogram>,
}

/// Flags take the names that files do, and an error lists them.
fn parse_name<T: for<'de> Deserialize<'de>>(text: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(text.into_deserializer())
}

fn parse_text<'de, D: serde::Deserializer<'de>, T: std::str::FromStr<Err = String>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    String::deserialize(from)?.parse().map(Some).map_err(serde::de::Error::custom)
}

impl MergeOptions {
    /// These options, with the gaps filled from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            step: self.step.or(other.step),
            offset: self.offset.or(other.offset),
            method: self.method.or(other.method),
            textbook: self.textbook || other.textbook,
            variogram: self.variogram.or(other.variogram),
        }
    }

    pub fn clock(&self) -> Result<StepClock, String> {
        StepClock::new(self.step.unwrap_or(Span::hours(1)), self.offset.unwrap_or(Span::ZERO))
    }

    pub fn settings(&self) -> Result<Settings, String> {
        Ok(Settings { method: self.method.unwrap_or_default(), textbook: self.textbook, variogram: self.variogram })
    }
}
