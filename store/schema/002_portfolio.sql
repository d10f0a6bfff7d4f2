-- Reports that were issued. Each has the id of its entry in the audit log, and is never changed.
CREATE TABLE reports (
    id BIGINT PRIMARY KEY,
    record BLOB NOT NULL,
    html BLOB NOT NULL,
    pdf BLOB NOT NULL
);

-- The photo of an inspection, as it was given. It stays when the inspection is withdrawn.
CREATE TABLE photos (
    inspection BIGINT PRIMARY KEY,
    detail INTEGER NOT NULL,
    photo BLOB NOT NULL
);

ALTER TABLE tokens ADD COLUMN expires_ns BIGINT;
