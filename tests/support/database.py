"""Looks into a service's database, and holds its work up at a chosen point."""

import sqlite3
from contextlib import closing, contextmanager

import psycopg

from .servers import wait_for


def query(database, sql):
    """`database` is a Postgres URL or the path of an SQLite file."""
    connect = psycopg.connect if isinstance(database, str) else sqlite3.connect
    with closing(connect(database)) as connection, connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def locked(url, table):
    """Whoever uses the table meanwhile stops there. Yields a function that waits until someone has."""
    seen = set()

    def wait_for_a_user():
        sql = f"SELECT pid FROM pg_locks WHERE NOT granted AND relation = '{table}'::regclass"
        sql += " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        seen.update(wait_for(lambda: set(query(url, sql)) - seen, f"a user of {table}"))

    with psycopg.connect(url) as connection:
        connection.execute(f"LOCK TABLE {table}")
        yield wait_for_a_user


def mid_merge(url):
    """A merge reads this table after its inputs, and before it computes or stores anything."""
    return locked(url, "station_exclusions")


def event_ids(url):
    """Of every stored revision."""
    stamp = """to_char(to_timestamp(end_time) AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS"Z"')"""
    return {id for (id,) in query(url, f"SELECT domain || '/' || {stamp} || '/' || revision FROM products")}
