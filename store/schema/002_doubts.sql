-- A cache of what the rules on doubts read: a row for each of the newest hours, and for each
-- earlier day. Any of it can be made again from the blocks.
CREATE TABLE signs (
    detail INTEGER NOT NULL,
    hours INTEGER NOT NULL, -- 1 or 24
    position INTEGER NOT NULL,
    signs BLOB NOT NULL,
    PRIMARY KEY (detail, hours, position)
);

CREATE TRIGGER forget_signs_on_insert AFTER INSERT ON summaries WHEN new.level = 0 BEGIN
    DELETE FROM signs WHERE detail = new.detail AND hours = 1 AND position = new.position;
    DELETE FROM signs WHERE detail = new.detail AND hours = 24 AND position = new.position / 24;
END;
CREATE TRIGGER forget_signs_on_update AFTER UPDATE ON summaries WHEN new.level = 0 BEGIN
    DELETE FROM signs WHERE detail = new.detail AND hours = 1 AND position = new.position;
    DELETE FROM signs WHERE detail = new.detail AND hours = 24 AND position = new.position / 24;
END;
CREATE TRIGGER forget_signs_on_delete AFTER DELETE ON summaries WHEN old.level = 0 BEGIN
    DELETE FROM signs WHERE detail = old.detail AND hours = 1 AND position = old.position;
    DELETE FROM signs WHERE detail = old.detail AND hours = 24 AND position = old.position / 24;
END;

-- What the raw readings of a heavy minute showed. It outlasts those readings.
CREATE TABLE probes (
    detail INTEGER NOT NULL,
    minute INTEGER NOT NULL,
    probe BLOB NOT NULL,
    PRIMARY KEY (detail, minute)
);

CREATE TRIGGER forget_probes AFTER UPDATE ON blocks BEGIN
    DELETE FROM probes WHERE detail = new.detail AND minute BETWEEN 60 * new.hour AND 60 * new.hour + 59;
END;
CREATE TRIGGER forget_probes_on_delete AFTER DELETE ON blocks BEGIN
    DELETE FROM probes WHERE detail = old.detail AND minute BETWEEN 60 * old.hour AND 60 * old.hour + 59;
END;

-- The acceptances in force. Each has the id of its entry in the audit log.
CREATE TABLE accepted_doubts (
    id INTEGER PRIMARY KEY,
    detail INTEGER NOT NULL,
    acceptance BLOB NOT NULL
);
CREATE INDEX accepted_doubts_by_detail ON accepted_doubts (detail);
