-- A domain may combine several radars, so a scan is also named by its source. SQLite cannot change
-- a primary key in place.
CREATE TABLE scans_by_source (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    start_time BIGINT NOT NULL,
    -- Empty for a composite on the domain's grid.
    source TEXT NOT NULL DEFAULT '',
    unit TEXT NOT NULL,
    blob TEXT NOT NULL,
    received_ms BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, start_time, source)
);
INSERT INTO scans_by_source (domain, end_time, start_time, unit, blob, received_ms)
    SELECT domain, end_time, start_time, unit, blob, received_ms FROM scans;
DROP TABLE scans;
ALTER TABLE scans_by_source RENAME TO scans;

-- Running totals and bucket tips as they came. Readings are derived from neighbouring samples, which
-- may arrive in any order.
CREATE TABLE gauge_samples (
    domain TEXT NOT NULL,
    station TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    depth_mm DOUBLE PRECISION,
    network TEXT,
    lon DOUBLE PRECISION NOT NULL,
    lat DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (domain, station, end_time)
);

-- Positions that a station list gives from a date on, for stations that moved.
CREATE TABLE station_moves (
    domain TEXT NOT NULL,
    station TEXT NOT NULL,
    since BIGINT NOT NULL,
    lon DOUBLE PRECISION NOT NULL,
    lat DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (domain, station, since)
);
