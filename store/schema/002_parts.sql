-- A large block is stored in parts of whole minutes, so that new samples rewrite only its last.
-- That one is the row in `blocks`, whose `flagged` is about the whole hour.
ALTER TABLE blocks ADD COLUMN from_ns BIGINT NOT NULL DEFAULT 0; -- 0 if it has no earlier part
CREATE TABLE block_parts (
    detail INTEGER NOT NULL,
    start_ns BIGINT NOT NULL,
    end_ns BIGINT NOT NULL,
    stretches BLOB NOT NULL,
    PRIMARY KEY (detail, start_ns)
);

-- An overlap may hold several runs that only holes part.
ALTER TABLE fringes ADD COLUMN runs INTEGER NOT NULL DEFAULT 1;

-- So that the worst of an alert's passages are found without reading them all.
ALTER TABLE overloads ADD COLUMN range_mpa DOUBLE PRECISION NOT NULL DEFAULT 0;
ALTER TABLE overloads ADD COLUMN peak_ns BIGINT NOT NULL DEFAULT 0;
UPDATE overloads
SET range_mpa = coalesce(json_extract(passage, '$.range_mpa'), 0),
    peak_ns = coalesce(json_extract(passage, '$.peak_ns'), end_ns)
WHERE json_valid(passage);
DROP INDEX overloads_by_alert;
CREATE INDEX overloads_by_size ON overloads (alert, range_mpa DESC, end_ns);
CREATE INDEX overloads_by_peak ON overloads (alert, peak_ns);
