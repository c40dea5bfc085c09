-- Names this database in its object store, so that no other database's blobs are swept as orphans.
CREATE TABLE store_identity (
    only_row BIGINT PRIMARY KEY,
    id TEXT NOT NULL
);

-- Merges and decodes that have begun. A row that outlives its process tells of a crash.
CREATE TABLE attempts (
    task TEXT NOT NULL,
    process TEXT NOT NULL,
    started_ms BIGINT NOT NULL,
    PRIMARY KEY (task, process)
);

-- Every step that has been merged or skipped.
CREATE TABLE settled_steps (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    -- When its last input came; null once retention has removed its inputs.
    received_ms BIGINT,
    -- 1 once retention has removed any input that it was merged from.
    lost_inputs BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (domain, end_time)
);
INSERT INTO settled_steps (domain, end_time, received_ms)
    SELECT domain, end_time, MAX(created_ms) FROM (
        SELECT domain, end_time, created_ms FROM products
        UNION ALL SELECT domain, end_time, created_ms FROM skipped_steps
    ) AS settled GROUP BY domain, end_time;

ALTER TABLE products ADD COLUMN members_expired BIGINT NOT NULL DEFAULT 0;

-- Domains take turns, and an event that could not be sent rests until retry_ms.
ALTER TABLE outbox ADD COLUMN domain TEXT NOT NULL DEFAULT '';
ALTER TABLE outbox ADD COLUMN retry_ms BIGINT NOT NULL DEFAULT 0;

-- None starts with the domain, or a planner without statistics could take it for the primary key.
CREATE INDEX settled_by_arrival ON settled_steps (received_ms);
CREATE INDEX products_by_arrival ON products (members_expired, created_ms);
CREATE INDEX samples_by_time ON gauge_samples (end_time);
