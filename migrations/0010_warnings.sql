-- A domain's table of thresholds, from its file or from a request.
CREATE TABLE threshold_tables (
    domain TEXT PRIMARY KEY,
    version BIGINT NOT NULL,
    -- The version that the current windows were last judged by.
    judged_version BIGINT NOT NULL DEFAULT 0,
    -- Of the file's thresholds as they were last seen; empty without a file.
    file_digest TEXT NOT NULL DEFAULT '',
    is_from_file BIGINT NOT NULL,
    -- JSON.
    thresholds TEXT NOT NULL
);

-- Each catchment with an alarm in force, at its highest severity.
CREATE TABLE warnings (
    domain TEXT NOT NULL,
    catchment TEXT NOT NULL,
    severity TEXT NOT NULL,
    -- When it took this severity, and when it had taken the one before.
    issued_ms BIGINT NOT NULL,
    replaces_ms BIGINT,
    -- JSON: the window that gave it this severity.
    cause TEXT NOT NULL,
    -- JSON: who has seen it. A higher severity empties it.
    acknowledgement TEXT,
    PRIMARY KEY (domain, catchment)
);

CREATE INDEX threshold_events_by_number ON threshold_events (number, domain);

-- What each receiver of `[[notify]]` has been told of each domain, or has waiting in `notifications`.
CREATE TABLE told (
    domain TEXT NOT NULL,
    receiver TEXT NOT NULL,
    version BIGINT NOT NULL,
    -- JSON.
    state TEXT NOT NULL,
    PRIMARY KEY (domain, receiver)
);

-- The outbox for webhooks and mail. A row commits with its version of `told`, and goes once the receiver has it.
CREATE TABLE notifications (
    id TEXT PRIMARY KEY,
    domain TEXT NOT NULL,
    receiver TEXT NOT NULL,
    version BIGINT NOT NULL,
    created_ms BIGINT NOT NULL,
    -- JSON.
    digest TEXT NOT NULL
);
CREATE INDEX notifications_in_order ON notifications (receiver, domain, version);
