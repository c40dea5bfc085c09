//! The migrations, which are part of the binary. sqlx's macro for this would compile sqlx and SQLite twice.

use sqlx::SqlSafeStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../migrations/", $name, ".sql")))),*]
    };
}

/// In order. The place of each in the list is its format version, which its name starts with.
const FILES: &[(&str, &str)] = embed![
    "0001_initial",
    "0002_sources_and_samples",
    "0003_operations",
    "0004_late_input",
];

pub fn migrator() -> Migrator {
    let mut migrations = Vec::new();
    for (version, (name, sql)) in (1..).zip(FILES) {
        let (_, words) = name.split_once('_').unwrap_or_default();
        migrations.push(Migration::new(
            version,
            words.replace('_', " ").into(),
            MigrationType::Simple,
            sql.into_sql_str(),
            false,
        ));
    }
    Migrator::with_migrations(migrations)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[tokio::test]
    async fn the_list_is_what_sqlx_reads_from_the_folder() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("migrations");
        let summary = |migrator: Migrator| -> Vec<_> {
            let of_one =
                |one: &Migration| (one.version, one.description.clone(), one.checksum.clone());
            migrator.iter().map(of_one).collect()
        };
        assert_eq!(
            summary(migrator()),
            summary(Migrator::new(folder).await.unwrap())
        );
    }
}
