-- The gauges that the step showed to have been faulty in earlier ones, as JSON. Null for none.
ALTER TABLE step_models ADD COLUMN verdicts TEXT;

-- Of a short step's revision that has been scaled to its hour, that hour's end.
ALTER TABLE products ADD COLUMN hour_time BIGINT;
