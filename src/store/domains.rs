//! What stays fixed for the life of a domain: its steps and its grid.

use super::{Result, Store, StoreError};
use crate::model::{Grid, Span, StepClock};

impl Store {
    /// Creates the domain, or checks that it still has the steps of its stored products.
    pub async fn register_domain(&self, name: &str, clock: StepClock) -> Result<()> {
        let wanted = (clock.length().seconds(), clock.offset().seconds());
        sqlx::query(
            "INSERT INTO domains (name, step_seconds, offset_seconds) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
        )
        .bind(name)
        .bind(wanted.0)
        .bind(wanted.1)
        .execute(&self.pool)
        .await?;
        // A domain that has had no input can still change its mind.
        let (step, offset): (i64, i64) = sqlx::query_as(
            "UPDATE domains SET
                 step_seconds = CASE WHEN input_version = 0 THEN $2 ELSE step_seconds END,
                 offset_seconds = CASE WHEN input_version = 0 THEN $3 ELSE offset_seconds END
             WHERE name = $1 RETURNING step_seconds, offset_seconds",
        )
        .bind(name)
        .bind(wanted.0)
        .bind(wanted.1)
        .fetch_one(&self.pool)
        .await?;
        if (step, offset) != wanted {
            let step = Span::from_seconds(step);
            let offset = Span::from_seconds(offset);
            return Err(StoreError::Settings(format!(
                "domain {name:?} is stored with step {step} and offset {offset}; keep those, or use a new domain name"
            )));
        }
        Ok(())
    }

    pub async fn grid(&self, domain: &str) -> Result<Option<Grid>> {
        let json: Option<String> = sqlx::query_scalar("SELECT grid FROM domains WHERE name = $1")
            .bind(domain)
            .fetch_one(&self.pool)
            .await?;
        Ok(json.map(|json| serde_json::from_str(&json)).transpose()?)
    }

    /// Gives the domain this grid unless it has one, and returns the one that it has.
    pub async fn adopt_grid(&self, domain: &str, grid: &Grid) -> Result<Grid> {
        let json: String = sqlx::query_scalar(
            "UPDATE domains SET grid = COALESCE(grid, $2) WHERE name = $1 RETURNING grid",
        )
        .bind(domain)
        .bind(serde_json::to_string(grid)?)
        .fetch_one(&self.pool)
        .await?;
        Ok(serde_json::from_str(&json)?)
    }
}
