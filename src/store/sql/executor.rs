//! Lets sqlx's queries run on a [`Database`] or a [`Connection`].

use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, TryStreamExt};
use sqlx::any::{AnyArguments, AnyQueryResult, AnyRow, AnyStatement, AnyTypeInfo};
use sqlx::{Any, Either, Error, Execute, Executor, Result, SqlStr};
use sqlx_core::any::AnyConnectionBackend;
use sqlx_core::try_stream;

use super::{Connection, Database};

pub(super) type Answers<'a> = BoxStream<'a, Result<Either<AnyQueryResult, AnyRow>>>;

/// A query without its type, so that the code that runs it is compiled once.
pub(super) struct Statement {
    pub sql: SqlStr,
    pub arguments: Option<AnyArguments>,
}

impl Statement {
    fn of<'q>(mut query: impl Execute<'q, Any>) -> Result<Self> {
        let arguments = query.take_arguments().map_err(Error::Encode)?;
        Ok(Self {
            sql: query.sql(),
            arguments,
        })
    }
}

fn on_connection(connection: &mut Connection, statement: Result<Statement>) -> Answers<'_> {
    match (connection, statement) {
        (_, Err(error)) => Box::pin(futures::stream::iter([Err(error)])),
        (Connection::Postgres(lease), Ok(statement)) => lease.run(statement),
        (Connection::Sqlite(sqlite), Ok(Statement { sql, arguments })) => {
            AnyConnectionBackend::fetch_many(&mut **sqlite, sql, true, arguments)
        }
    }
}

fn on_database(database: &Database, statement: Result<Statement>) -> Answers<'_> {
    Box::pin(try_stream! {
        let mut connection = database.acquire().await?;
        let mut answers = on_connection(&mut connection, statement);
        while let Some(answer) = answers.try_next().await? {
            r#yield!(answer);
        }
        drop(answers);
        connection.commit().await
    })
}

/// Reads to the end, since only then is a write known to have been committed.
fn first_row(answers: Answers<'_>) -> BoxFuture<'_, Result<Option<AnyRow>>> {
    let keep_first = |first: Option<AnyRow>, answer: Either<AnyQueryResult, AnyRow>| {
        std::future::ready(Ok(first.or(answer.right())))
    };
    answers.try_fold(None, keep_first).boxed()
}

macro_rules! executor {
    ($target:ty, $run:ident) => {
        impl<'c> Executor<'c> for $target {
            type Database = Any;

            fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> Answers<'e>
            where
                'c: 'e,
                E: 'q + Execute<'q, Any>,
            {
                $run(self, Statement::of(query))
            }

            fn fetch_optional<'e, 'q: 'e, E>(
                self,
                query: E,
            ) -> BoxFuture<'e, Result<Option<AnyRow>>>
            where
                'c: 'e,
                E: 'q + Execute<'q, Any>,
            {
                first_row($run(self, Statement::of(query)))
            }

            fn prepare_with<'e>(
                self,
                _: SqlStr,
                _: &'e [AnyTypeInfo],
            ) -> BoxFuture<'e, Result<AnyStatement>>
            where
                'c: 'e,
            {
                let why = "a statement that is prepared ahead would not pass through a pooler";
                std::future::ready(Err(Error::InvalidArgument(why.into()))).boxed()
            }
        }
    };
}

executor!(&'c Database, on_database);
executor!(&'c mut Connection, on_connection);
