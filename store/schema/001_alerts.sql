CREATE TABLE alerts (
    id TEXT PRIMARY KEY,
    bridge TEXT,
    detail TEXT,
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    episode INTEGER NOT NULL,
    state TEXT NOT NULL,
    timer_ns INTEGER,   -- when time alone next changes it
    alert TEXT NOT NULL -- JSON; the other columns repeat parts of it
);
CREATE INDEX alerts_by_subject ON alerts (bridge, detail, kind, key, episode);
CREATE INDEX alerts_open ON alerts (bridge, detail, kind) WHERE state != 'resolved';
CREATE INDEX alerts_by_timer ON alerts (timer_ns) WHERE timer_ns IS NOT NULL;

-- Every passage that has been reported as an overload, so that none is reported twice.
CREATE TABLE overloads (
    detail INTEGER NOT NULL,
    end_ns INTEGER NOT NULL,
    alert TEXT NOT NULL,
    passage TEXT NOT NULL -- JSON
);
CREATE INDEX overloads_by_time ON overloads (detail, end_ns);
CREATE INDEX overloads_by_alert ON overloads (alert);

-- Raw frames around an alert's passage, saved from the spool.
CREATE TABLE kept_frames (
    spool_id INTEGER NOT NULL,
    bridge TEXT NOT NULL,
    first_ns INTEGER NOT NULL,
    last_ns INTEGER NOT NULL,
    frame BLOB NOT NULL,
    UNIQUE (bridge, last_ns, first_ns, spool_id)
);

-- Steps in alerts' lives that have yet to be turned into messages.
CREATE TABLE news (
    id INTEGER PRIMARY KEY,
    alert TEXT NOT NULL,
    step TEXT NOT NULL,
    note TEXT NOT NULL,
    summary_of TEXT,         -- an import or a recount, whose news goes out as one message
    at_ns INTEGER NOT NULL
);

CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    receiver TEXT NOT NULL,
    alert TEXT NOT NULL,
    queued_ns INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    problem TEXT,
    message TEXT NOT NULL -- JSON
);
CREATE INDEX outbox_by_receiver ON outbox (receiver, alert, id);

-- What the rules do at set times.
CREATE TABLE duties (
    duty TEXT NOT NULL,
    bridge TEXT NOT NULL,
    name TEXT NOT NULL,
    due_ns INTEGER NOT NULL,
    memory TEXT, -- JSON
    PRIMARY KEY (duty, bridge, name)
) WITHOUT ROWID;
CREATE INDEX duties_by_time ON duties (due_ns);

-- Derived from blocks: nine weeks of each detail, six hours a row.
CREATE TABLE surveys (
    detail INTEGER NOT NULL,
    start_ns INTEGER NOT NULL,
    survey BLOB NOT NULL, -- MessagePack
    PRIMARY KEY (detail, start_ns)
) WITHOUT ROWID;
