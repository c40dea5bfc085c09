-- Counts stored merges. One that began before another was stored is dropped.
ALTER TABLE domains ADD COLUMN merge_version BIGINT NOT NULL DEFAULT 0;
-- The number of the last threshold event.
ALTER TABLE domains ADD COLUMN last_event BIGINT NOT NULL DEFAULT 0;
-- JSON: digests of the thresholds and outlines that the alarms were last judged by.
ALTER TABLE domains ADD COLUMN alarm_settings TEXT;

-- What has come since the step's last merge; see Change in src/store/pending.rs.
ALTER TABLE pending_steps ADD COLUMN change BIGINT NOT NULL DEFAULT 3;
ALTER TABLE pending_steps ADD COLUMN first_changed_ms BIGINT NOT NULL DEFAULT 0;
-- 1 where no more input is waited for.
ALTER TABLE pending_steps ADD COLUMN is_ready BIGINT NOT NULL DEFAULT 0;
-- Set where an earlier step has changed since: when this one may be merged again for that.
ALTER TABLE pending_steps ADD COLUMN stale_ms BIGINT;
UPDATE pending_steps SET first_changed_ms = changed_ms, change = CASE WHEN closed_ms = 0 THEN 4 ELSE 3 END;

-- What the step's last merge had to go on.
ALTER TABLE settled_steps ADD COLUMN was_complete BIGINT NOT NULL DEFAULT 1;
ALTER TABLE settled_steps ADD COLUMN is_dry BIGINT NOT NULL DEFAULT 0;
ALTER TABLE settled_steps ADD COLUMN is_fallback BIGINT NOT NULL DEFAULT 0;
ALTER TABLE settled_steps ADD COLUMN shortfall TEXT;

-- JSON whose member "maps" names the blobs of the memory. Where it is null, the product's blobs do.
ALTER TABLE step_statistics ADD COLUMN maps TEXT;

ALTER TABLE threshold_events ADD COLUMN number BIGINT NOT NULL DEFAULT 0;

-- Each spell for which a threshold was passed. Those not cleared are the alarms in force.
CREATE TABLE alarms (
    domain TEXT NOT NULL,
    threshold TEXT NOT NULL,
    first_passed BIGINT NOT NULL,
    last_passed BIGINT NOT NULL,
    cleared BIGINT,
    -- JSON: the newest window as last judged.
    standing TEXT,
    PRIMARY KEY (domain, threshold, first_passed)
);
CREATE INDEX alarms_by_end ON alarms (cleared);
INSERT INTO alarms (domain, threshold, first_passed, last_passed, cleared)
    SELECT domain, threshold, first_passed, first_passed, cleared FROM (
        SELECT domain, threshold, end_time AS first_passed, (
            SELECT MIN(c.end_time) FROM threshold_events c
            WHERE c.domain = r.domain AND c.threshold = r.threshold AND c.event LIKE '%"state":"cleared"%'
              AND (c.end_time > r.end_time OR c.end_time = r.end_time AND c.revision > r.revision)
        ) AS cleared
        FROM threshold_events r WHERE event LIKE '%"state":"raised"%'
    ) AS spells WHERE cleared IS NOT NULL
    ON CONFLICT DO NOTHING;
INSERT INTO alarms (domain, threshold, first_passed, last_passed, standing)
    SELECT domain, threshold, raised, raised, standing FROM (
        SELECT domain, threshold, COALESCE(
            (SELECT MAX(end_time) FROM threshold_events e WHERE e.domain = r.domain AND e.threshold = r.threshold),
            (SELECT MIN(end_time) FROM products p WHERE p.domain = r.domain)
        ) AS raised, (
            SELECT event FROM threshold_events e WHERE e.domain = r.domain AND e.threshold = r.threshold
            ORDER BY end_time DESC, revision DESC LIMIT 1
        ) AS standing
        FROM raised_thresholds r
    ) AS in_force WHERE raised IS NOT NULL
    ON CONFLICT (domain, threshold, first_passed) DO UPDATE SET cleared = NULL, standing = excluded.standing;
DROP TABLE raised_thresholds;

-- When each radar and station was last heard from. A radar's name here is its scans' source.
CREATE TABLE senders (
    domain TEXT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    oldest_time BIGINT NOT NULL,
    newest_time BIGINT NOT NULL,
    received_ms BIGINT NOT NULL,
    -- From a stamp to its arrival.
    usual_delay_ms BIGINT NOT NULL,
    -- 0 for a gauge that is slower than the step, or that reports only its tips.
    reports_every_step BIGINT NOT NULL,
    PRIMARY KEY (domain, kind, name)
);
INSERT INTO senders
    SELECT domain, 'radar', source, MIN(end_time), MAX(end_time), MAX(received_ms),
        MIN(received_ms - 1000 * end_time), 1
    FROM scans JOIN domains ON name = domain WHERE end_time > watermark - 259200 GROUP BY domain, source;
INSERT INTO senders
    SELECT domain, 'station', station, MIN(end_time), MAX(end_time), MAX(received_ms),
        MIN(received_ms - 1000 * end_time), MIN(CASE WHEN end_time - start_time <= step_seconds THEN 1 ELSE 0 END)
    FROM readings JOIN domains ON name = domain WHERE end_time > watermark - 259200 AND depth_mm IS NOT NULL
    GROUP BY domain, station;

-- The start of the exclusion that has no end, so that input can be told of it.
ALTER TABLE stations ADD COLUMN excluded_from BIGINT;
UPDATE stations SET excluded_from = (
    SELECT MAX(from_time) FROM station_exclusions e
    WHERE e.domain = stations.domain AND e.station = stations.station AND to_time IS NULL
);

-- An operator's position for the readings that end at from_time or later. They keep the one that they came with.
CREATE TABLE station_positions (
    domain TEXT NOT NULL,
    station TEXT NOT NULL,
    from_time BIGINT NOT NULL,
    lon DOUBLE PRECISION NOT NULL,
    lat DOUBLE PRECISION NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (domain, station, from_time)
);

CREATE TABLE withdrawals (
    domain TEXT NOT NULL,
    id BIGINT NOT NULL,
    withdrawal TEXT NOT NULL,
    PRIMARY KEY (domain, id)
);

CREATE TABLE withdrawn_readings (
    domain TEXT NOT NULL,
    end_time BIGINT NOT NULL,
    station TEXT NOT NULL,
    start_time BIGINT NOT NULL,
    depth_mm DOUBLE PRECISION,
    error_sd_mm DOUBLE PRECISION,
    network TEXT,
    lon DOUBLE PRECISION NOT NULL,
    lat DOUBLE PRECISION NOT NULL,
    received_ms BIGINT NOT NULL,
    withdrawal BIGINT NOT NULL,
    PRIMARY KEY (domain, end_time, station, start_time, withdrawal)
);

CREATE TABLE withdrawn_scans (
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

-- Sums over blocks of 16 and 256 steps, for long totals. The three JSON columns are null until the sums are
-- made, and again after each change to a step of the block, which version counts.
CREATE TABLE block_sums (
    domain TEXT NOT NULL,
    steps BIGINT NOT NULL,
    end_time BIGINT NOT NULL,
    version BIGINT NOT NULL DEFAULT 0,
    fields TEXT,
    catchments TEXT,
    gauges TEXT,
    PRIMARY KEY (domain, end_time, steps)
);
CREATE INDEX unmade_block_sums ON block_sums (steps, end_time) WHERE fields IS NULL;
INSERT INTO block_sums (domain, steps, end_time)
    SELECT DISTINCT domain, steps, end_time
        + ((offset_seconds - end_time) % (steps * step_seconds) + steps * step_seconds) % (steps * step_seconds)
    FROM products JOIN domains ON name = domain CROSS JOIN (SELECT 16 AS steps UNION ALL SELECT 256) AS sizes;

CREATE INDEX outbox_by_queue ON outbox (domain, created_ms);
