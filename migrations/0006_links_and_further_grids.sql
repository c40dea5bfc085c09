-- JSON: the temperature, the wind and the gauge's type. Null where none came with the reading.
ALTER TABLE readings ADD COLUMN conditions TEXT;
ALTER TABLE withdrawn_readings ADD COLUMN conditions TEXT;
ALTER TABLE gauge_samples ADD COLUMN conditions TEXT;

-- JSON: what became of each microwave link. Null without links.
ALTER TABLE products ADD COLUMN links TEXT;

CREATE TABLE link_readings (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    link TEXT NOT NULL,
    start_time BIGINT NOT NULL,
    -- The mean along the path. Null where the link reported that it has no value.
    depth_mm DOUBLE PRECISION,
    lon_a DOUBLE PRECISION NOT NULL,
    lat_a DOUBLE PRECISION NOT NULL,
    lon_b DOUBLE PRECISION NOT NULL,
    lat_b DOUBLE PRECISION NOT NULL,
    received_ms BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, link, start_time)
);

CREATE TABLE withdrawn_link_readings (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    link TEXT NOT NULL,
    start_time BIGINT NOT NULL,
    depth_mm DOUBLE PRECISION,
    lon_a DOUBLE PRECISION NOT NULL,
    lat_a DOUBLE PRECISION NOT NULL,
    lon_b DOUBLE PRECISION NOT NULL,
    lat_b DOUBLE PRECISION NOT NULL,
    received_ms BIGINT NOT NULL,
    withdrawal BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, link, start_time, withdrawal)
);

-- The scans of further grids, on the domain's grid.
CREATE TABLE source_scans (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    start_time BIGINT NOT NULL,
    source TEXT NOT NULL,
    unit TEXT NOT NULL,
    blob TEXT NOT NULL,
    received_ms BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, start_time, source)
);

CREATE TABLE withdrawn_source_scans (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    start_time BIGINT NOT NULL,
    source TEXT NOT NULL,
    unit TEXT NOT NULL,
    blob TEXT NOT NULL,
    received_ms BIGINT NOT NULL,
    withdrawal BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, start_time, source, withdrawal)
);
