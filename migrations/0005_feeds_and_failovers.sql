-- What of a product is still to go to Kafka; see Stage in src/store/outbox.rs.
ALTER TABLE outbox ADD COLUMN stage BIGINT NOT NULL DEFAULT 0;
-- How many pieces of that stage the broker has.
ALTER TABLE outbox ADD COLUMN pieces_sent BIGINT NOT NULL DEFAULT 0;

-- When each blob was last about to be written. The sweep locks a blob's row while it deletes the blob.
CREATE TABLE blob_writes (
    blob TEXT PRIMARY KEY,
    written_ms BIGINT NOT NULL
);

-- What has been taken from each watched folder and polled URL, and in which version.
CREATE TABLE fetched (
    source TEXT NOT NULL,
    item TEXT NOT NULL,
    version TEXT NOT NULL,
    PRIMARY KEY (source, item)
);
