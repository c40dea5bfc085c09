-- Postgres and SQLite run this same file. Times are Unix seconds in UTC; columns that end in _ms
-- are wall-clock milliseconds. Columns named blob hold keys into the object store.

CREATE TABLE domains (
    name TEXT PRIMARY KEY,
    step_seconds BIGINT NOT NULL,
    offset_seconds BIGINT NOT NULL,
    grid TEXT,
    -- The newest stamp received that was not in the future.
    watermark BIGINT,
    -- Bounds the search for inputs that reach into a step.
    longest_input_seconds BIGINT NOT NULL DEFAULT 0,
    -- Counts writes of input. Raising it locks the row, so a domain has one writer at a time.
    input_version BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE stations (
    domain TEXT NOT NULL,
    station TEXT NOT NULL,
    lon DOUBLE PRECISION NOT NULL,
    lat DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (domain, station)
);

-- An operator has taken the station out of the steps that end from from_time until before to_time.
CREATE TABLE station_exclusions (
    domain TEXT NOT NULL,
    station TEXT NOT NULL,
    from_time BIGINT NOT NULL,
    to_time BIGINT,
    reason TEXT NOT NULL,
    PRIMARY KEY (domain, station, from_time)
);

CREATE TABLE readings (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    station TEXT NOT NULL,
    start_time BIGINT NOT NULL,
    -- Null where the station reported that it has no value.
    depth_mm DOUBLE PRECISION,
    error_sd_mm DOUBLE PRECISION,
    network TEXT,
    lon DOUBLE PRECISION NOT NULL,
    lat DOUBLE PRECISION NOT NULL,
    received_ms BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, station, start_time)
);

CREATE TABLE scans (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    start_time BIGINT NOT NULL,
    unit TEXT NOT NULL,
    blob TEXT NOT NULL,
    received_ms BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, start_time)
);

-- Digests of the messages taken, so that a repeat does not undo a correction.
CREATE TABLE messages (
    domain TEXT NOT NULL,
    digest TEXT NOT NULL,
    received_ms BIGINT NOT NULL,
    PRIMARY KEY (domain, digest)
);

-- Steps whose inputs changed since they were last merged.
CREATE TABLE pending_steps (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    input_version BIGINT NOT NULL,
    changed_ms BIGINT NOT NULL,
    -- When the watermark was found at or past the step's end.
    closed_ms BIGINT,
    PRIMARY KEY (domain, end_time)
);

-- Steps whose last merge gave no product.
CREATE TABLE skipped_steps (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    reason TEXT NOT NULL,
    created_ms BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time)
);

CREATE TABLE products (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    revision BIGINT NOT NULL,
    -- JSON: the keys of its field, layers and members.
    blobs TEXT NOT NULL,
    created_ms BIGINT NOT NULL,
    report TEXT NOT NULL,
    gauges TEXT NOT NULL,
    PRIMARY KEY (domain, end_time, revision)
);

-- The newest revision's share of the rolling statistics, and the models fitted for it.
CREATE TABLE step_statistics (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    revision BIGINT NOT NULL,
    statistics TEXT NOT NULL,
    models TEXT NOT NULL,
    -- What the step hands to the next. Its maps are among the blobs of the product.
    memory TEXT NOT NULL,
    PRIMARY KEY (domain, end_time)
);

-- The pool of step_statistics over one UTC day.
CREATE TABLE day_statistics (
    domain TEXT NOT NULL,
    start_time BIGINT NOT NULL,
    statistics TEXT NOT NULL,
    PRIMARY KEY (domain, start_time)
);

CREATE TABLE catchment_rain (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    revision BIGINT NOT NULL,
    catchment TEXT NOT NULL,
    -- Its place in the catchment file.
    position BIGINT NOT NULL,
    rain TEXT NOT NULL,
    PRIMARY KEY (domain, end_time, revision, catchment)
);

CREATE INDEX catchment_series ON catchment_rain (domain, catchment, end_time, revision);

-- Each time that a threshold was passed or cleared.
CREATE TABLE threshold_events (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    revision BIGINT NOT NULL,
    threshold TEXT NOT NULL,
    event TEXT NOT NULL,
    PRIMARY KEY (domain, end_time, revision, threshold)
);

-- The thresholds that are passed now.
CREATE TABLE raised_thresholds (
    domain TEXT NOT NULL,
    threshold TEXT NOT NULL,
    PRIMARY KEY (domain, threshold)
);

-- Refused Kafka messages, kept whole in the object store.
CREATE TABLE rejections (
    id TEXT PRIMARY KEY,
    blob TEXT NOT NULL,
    created_ms BIGINT NOT NULL,
    rejection TEXT NOT NULL
);

-- Events that Kafka has not yet acknowledged.
CREATE TABLE outbox (
    id TEXT PRIMARY KEY,
    created_ms BIGINT NOT NULL,
    failures BIGINT NOT NULL DEFAULT 0,
    event TEXT NOT NULL
);
