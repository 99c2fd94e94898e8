-- Times are milliseconds since 1970. A figure that is not known is NULL.

-- What changes often or is shown in lists. Large parts of a job have tables of their own.
CREATE TABLE jobs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL,
    state TEXT NOT NULL,
    requested_state TEXT, -- an acknowledged pause or cancel that the job has yet to obey
    created_at INTEGER NOT NULL,
    started_at INTEGER,
    finished_at INTEGER,
    memory_bytes INTEGER NOT NULL,
    iteration INTEGER NOT NULL DEFAULT 0, -- the last row of the log
    value_count INTEGER NOT NULL DEFAULT 0,
    gradient_count INTEGER NOT NULL DEFAULT 0,
    validation_count INTEGER NOT NULL DEFAULT 0,
    dropped_count INTEGER NOT NULL DEFAULT 0,
    error_code TEXT,
    error_detail TEXT,
    idempotency_key TEXT,
    request_digest BLOB, -- SHA-256 of the body that came with the key
    warnings TEXT NOT NULL -- JSON
);
CREATE INDEX jobs_by_state ON jobs (state, id);
CREATE INDEX jobs_by_finish ON jobs (finished_at) WHERE finished_at IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_key ON jobs (idempotency_key) WHERE idempotency_key IS NOT NULL;

-- All JSON.
CREATE TABLE specs (
    job INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
    variable_names TEXT NOT NULL,
    shown TEXT, -- the spec without workers' credentials; NULL if it has none
    spec TEXT NOT NULL
);

-- All JSON. What the job has reached; it is not shown while the job is queued or running.
CREATE TABLE results (
    job INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
    summary TEXT NOT NULL,
    result TEXT NOT NULL
);

-- The solver's state, always written in the transaction of the log's last row.
CREATE TABLE checkpoints (
    job INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
    state BLOB NOT NULL
);

CREATE TABLE iterations (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    iteration INTEGER NOT NULL,
    sample_size INTEGER NOT NULL,
    evaluations INTEGER NOT NULL,
    objective REAL,
    standard_error REAL,
    gap REAL,
    reduced_gradient_norm REAL,
    test_ratio REAL,
    step REAL,
    constraint_violation REAL,
    seconds REAL,
    PRIMARY KEY (job, iteration)
) WITHOUT ROWID;

CREATE TABLE iterates (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    iteration INTEGER NOT NULL,
    x BLOB NOT NULL, -- doubles, as the machine holds them
    PRIMARY KEY (job, iteration)
);

-- Simulators' answers, kept so that a step which is taken again is not paid for again.
CREATE TABLE paid_results (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    key BLOB NOT NULL,
    iteration INTEGER, -- the log's last row when it arrived; NULL if it lasts as long as the job
    bytes BLOB NOT NULL,
    PRIMARY KEY (job, key)
);
CREATE INDEX paid_results_by_age ON paid_results (job, iteration);

CREATE TABLE datasets (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    description TEXT NOT NULL, -- JSON
    content BLOB NOT NULL
);

CREATE TABLE dataset_uses (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    dataset TEXT NOT NULL REFERENCES datasets (id),
    PRIMARY KEY (job, dataset)
) WITHOUT ROWID;
CREATE INDEX dataset_uses_by_dataset ON dataset_uses (dataset);
