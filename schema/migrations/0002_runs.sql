-- Simulators' runs last as long as their job. Numbers are doubles, as the machine holds them.

ALTER TABLE jobs ADD COLUMN failed_count INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN reused_count INTEGER NOT NULL DEFAULT 0;

-- The steps that the solver had taken. What was counted at this step or later is not in its state.
ALTER TABLE checkpoints ADD COLUMN step INTEGER NOT NULL DEFAULT 0;

CREATE TABLE simulators (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    number INTEGER NOT NULL, -- from 0
    -- JSON: {name, inputs: [{name, size}], outputs: [{name, size}], seeded, protocol, model, config}
    description TEXT NOT NULL,
    PRIMARY KEY (job, number)
);

CREATE TABLE runs (
    id INTEGER PRIMARY KEY, -- within a job, in the order of arrival
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    simulator INTEGER NOT NULL,
    key BLOB, -- a hash of the simulator and the inputs; NULL for a failure that is to be tried again
    reused INTEGER NOT NULL, -- 1 if an earlier job paid for it
    counted_at INTEGER, -- the step that counted it in the job's evaluations, if one has
    validating INTEGER NOT NULL, -- 1 if it was made for a final report
    head BLOB, -- the key in run_heads of its first inputs, if they are stored apart
    inputs BLOB NOT NULL, -- the other inputs in order, and last the seed if there is one
    outputs BLOB, -- NULL if it failed
    error TEXT,
    seconds REAL, -- its share of its request's time
    worker TEXT -- the URL, without credentials
);
CREATE UNIQUE INDEX runs_by_key ON runs (job, key);
CREATE INDEX runs_paid ON runs (job, id) WHERE reused = 0;

-- A long design, which many runs share.
CREATE TABLE run_heads (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    key BLOB NOT NULL,
    inputs BLOB NOT NULL,
    PRIMARY KEY (job, key)
);

CREATE TABLE run_gradients (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    run INTEGER NOT NULL,
    part INTEGER NOT NULL, -- a hash of which outputs are differentiated in which inputs
    counted_at INTEGER,
    expires INTEGER, -- the step at which it may go; NULL if it lasts as long as the job
    numbers BLOB, -- NULL if it failed
    error TEXT,
    PRIMARY KEY (job, run, part)
);
CREATE INDEX run_gradients_by_age ON run_gradients (job, expires) WHERE expires IS NOT NULL;
