-- No frame of the bridge's backlog ends before this time.
ALTER TABLE bridges ADD COLUMN backlog_from_ns BIGINT NOT NULL DEFAULT 0;

-- An alert's event belongs to the alert's bridge. Null for an alert about the site.
ALTER TABLE news ADD COLUMN bridge TEXT;
UPDATE news SET bridge = (SELECT bridge FROM alerts WHERE alerts.id = news.alert);

-- The parts of a bridge's step that failed when they last ran.
CREATE TABLE failures (
    bridge TEXT NOT NULL,
    part TEXT NOT NULL, -- empty for the whole step: the bridge is held apart
    detail TEXT,        -- null if it concerns all of the bridge's details
    since_ns BIGINT NOT NULL,
    cause TEXT NOT NULL,
    missed_from_ns BIGINT, -- for alert checks, the time in the record that is still to be judged
    missed_to_ns BIGINT,
    PRIMARY KEY (bridge, part)
);

-- Messages for a bridge that is held apart. They have been acknowledged, so none is ever dropped.
CREATE TABLE held_messages (
    id INTEGER PRIMARY KEY,
    bridge TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0, -- how often a step has failed on this message alone
    received_ns BIGINT NOT NULL,
    topic TEXT NOT NULL,
    payload BLOB NOT NULL
);
CREATE INDEX held_messages_in_turn ON held_messages (bridge, attempts, id);
