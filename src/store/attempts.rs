//! Notes work before it begins, so that a later process can tell what an earlier one died of.

use super::{Result, Store};

impl Store {
    /// How many other processes began the task and did not end it.
    pub async fn unfinished_attempts(&self, task: &str) -> Result<i64> {
        let sql = "SELECT COUNT(*) FROM attempts WHERE task = $1 AND process <> $2";
        Ok(sqlx::query_scalar(sql)
            .bind(task)
            .bind(&*self.process)
            .fetch_one(&self.pool)
            .await?)
    }

    pub async fn begin_attempt(&self, task: &str) -> Result<()> {
        let sql = "INSERT INTO attempts (task, process, started_ms) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        sqlx::query(sql)
            .bind(task)
            .bind(&*self.process)
            .bind(self.now_ms())
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Forgets the attempts of every process.
    pub async fn clear_attempts(&self, task: &str) -> Result<()> {
        sqlx::query("DELETE FROM attempts WHERE task = $1")
            .bind(task)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
