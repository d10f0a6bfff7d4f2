-- A frame is evidence for the archive, or is to be counted, or usually both.
ALTER TABLE spool ADD COLUMN role INTEGER NOT NULL DEFAULT 0; -- 0 both, 1 evidence, 2 counted
ALTER TABLE spool ADD COLUMN source BIGINT NOT NULL DEFAULT 0; -- 0 live, or an import's audit id
ALTER TABLE spool ADD COLUMN placing BLOB; -- why it is apart, and the logger's own stamps
DROP INDEX spool_by_time;
CREATE INDEX spool_by_time ON spool (bridge, last_ns, first_ns, role, source);
ALTER TABLE bridges ADD COLUMN archived_ns BIGINT NOT NULL DEFAULT 0; -- when it last was

-- Each gauge's counts of readings, and where each of the bridge's streams has got to.
CREATE TABLE accounts (bridge TEXT PRIMARY KEY, state BLOB NOT NULL);

CREATE TABLE incidents (
    id INTEGER PRIMARY KEY,
    bridge TEXT NOT NULL,
    is_open INTEGER NOT NULL,
    incident BLOB NOT NULL
);
CREATE INDEX incidents_by_bridge ON incidents (bridge, is_open);

-- The corrections of readings in force. Each has the id of its entry in the audit log.
CREATE TABLE reading_corrections (
    id INTEGER PRIMARY KEY,
    bridge TEXT NOT NULL,
    correction BLOB NOT NULL
);

-- Each import's files and times, by the id of its entry in the audit log.
CREATE TABLE imports (
    id INTEGER PRIMARY KEY,
    bridge TEXT NOT NULL,
    is_finished INTEGER NOT NULL,
    replaces INTEGER NOT NULL,
    record BLOB NOT NULL
);

-- What came of long work, whose audit entry was written as it began.
CREATE TABLE audit_outcomes (entry INTEGER PRIMARY KEY, facts BLOB NOT NULL);

-- Counting from the archive that is still to be done.
CREATE TABLE rebuilds (id INTEGER PRIMARY KEY, bridge TEXT NOT NULL, job BLOB NOT NULL);

-- The gauges and stress settings that a bridge had before each edit of them.
CREATE TABLE past_settings (
    bridge TEXT NOT NULL,
    version INTEGER NOT NULL,
    settings BLOB NOT NULL,
    PRIMARY KEY (bridge, version)
);

-- Turning points with no raw readings, whose time an import has taken over.
CREATE TABLE displaced (
    detail INTEGER NOT NULL,
    hour INTEGER NOT NULL,
    stretches BLOB NOT NULL,
    PRIMARY KEY (detail, hour)
);

-- Times from which a correction has removed samples, which InfluxDB still has points for.
CREATE TABLE emptied (
    detail INTEGER NOT NULL,
    start_ns BIGINT NOT NULL,
    end_ns BIGINT NOT NULL,
    PRIMARY KEY (detail, start_ns, end_ns)
);

CREATE TABLE archive_files (
    id INTEGER PRIMARY KEY,
    bridge TEXT NOT NULL,
    folder TEXT NOT NULL, -- as the site file gave it then
    name TEXT NOT NULL,
    state TEXT NOT NULL,  -- writing, kept, absent, dropping or gone
    source BIGINT NOT NULL,
    has_conflicts INTEGER NOT NULL,
    first_arrival BIGINT NOT NULL,
    first_ns BIGINT NOT NULL,
    last_ns BIGINT NOT NULL,
    size_bytes BIGINT NOT NULL,
    sha256 TEXT NOT NULL
);
CREATE INDEX archive_files_by_state ON archive_files (state, size_bytes);
CREATE INDEX archive_files_by_age ON archive_files (state, source, has_conflicts, id);

-- The times that each file has readings for, as they were stamped.
CREATE TABLE archive_spans (
    file INTEGER NOT NULL,
    bridge TEXT NOT NULL,
    first_ns BIGINT NOT NULL,
    last_ns BIGINT NOT NULL,
    gauges TEXT NOT NULL -- joined by spaces
);
CREATE INDEX archive_spans_by_time ON archive_spans (bridge, last_ns, first_ns);

CREATE TRIGGER forget_days_on_delete AFTER DELETE ON summaries WHEN old.level = 0 BEGIN
    DELETE FROM measured_days WHERE detail = old.detail AND day >= coalesce((
        SELECT max(position) FROM summaries
        WHERE detail = old.detail AND level = 0 AND position < old.position
    ), 0) / 24;
END;
