-- One row. `id` is also in a file in the archive, which shows that it is this cluster's.
CREATE TABLE cluster (id text NOT NULL, format bigint NOT NULL);

-- Whoever writes to a partition's bridges first locks its row. Number -1 is for the site as a
-- whole, and -2 for the site's own alerts, which any worker may raise.
CREATE TABLE partitions (
    number bigint PRIMARY KEY,
    writer text,                         -- the worker that last committed
    takeovers bigint NOT NULL DEFAULT 0, -- raised when that changes
    commands bigint NOT NULL DEFAULT 0,  -- raised by each command that writes
    edition bigint NOT NULL DEFAULT 0,   -- raised in every row when a site file is applied
    spooled bigint NOT NULL DEFAULT 0    -- the id of its newest frame
) WITH (fillfactor = 10);
INSERT INTO partitions (number) VALUES (-1), (-2);

-- A bridge keeps its partition for good, even while the site file does not list it.
CREATE TABLE placements (bridge text COLLATE "C" PRIMARY KEY, partition bigint NOT NULL);
CREATE INDEX placements_by_partition ON placements (partition, bridge);

-- What workers tell the dashboards. They tell it again within seconds, so it stays out of the log.
CREATE UNLOGGED TABLE partition_reports (
    number bigint PRIMARY KEY,
    worker text NOT NULL,
    committed_at timestamptz NOT NULL,
    lag_s float8,
    problems text NOT NULL, -- JSON
    warnings text NOT NULL  -- JSON
);
CREATE UNLOGGED TABLE published_totals (
    bridge text COLLATE "C" PRIMARY KEY,
    revision bigint NOT NULL,
    totals bytea STORAGE EXTERNAL NOT NULL
);
CREATE UNLOGGED TABLE published_assessments (
    bridge text COLLATE "C" PRIMARY KEY,
    audited bigint NOT NULL,
    stamp bigint NOT NULL,
    assessments bytea NOT NULL
);
CREATE UNLOGGED TABLE watched (one boolean PRIMARY KEY, at timestamptz NOT NULL);
