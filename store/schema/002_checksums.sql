-- The CRC-32 of the columns that store/integrity/registry.py lists for the table. It is null in a
-- row that another program added, which is then taken on trust.
ALTER TABLE alerts ADD COLUMN checksum BIGINT;
ALTER TABLE audit ADD COLUMN checksum BIGINT;
ALTER TABLE corrections ADD COLUMN checksum BIGINT;
ALTER TABLE details ADD COLUMN checksum BIGINT;
ALTER TABLE duties ADD COLUMN checksum BIGINT;
ALTER TABLE eras ADD COLUMN checksum BIGINT;
ALTER TABLE inspections ADD COLUMN checksum BIGINT;
ALTER TABLE measured_days ADD COLUMN checksum BIGINT;
ALTER TABLE meta ADD COLUMN checksum BIGINT;
ALTER TABLE overloads ADD COLUMN checksum BIGINT;
ALTER TABLE uplink_devices ADD COLUMN checksum BIGINT;
ALTER TABLE uplink_held ADD COLUMN checksum BIGINT;

-- A trigger cannot work out a checksum, so `Details.put` keeps the earlier weights.
DROP TRIGGER eras_past;
