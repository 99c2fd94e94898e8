-- Simulators' runs last as long as their job. Numbers are doubles, as the machine holds them.
-- paid_results gets no more rows; a job that goes on takes those that it asks for again.

ALTER TABLE jobs ADD COLUMN failed_count INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN reused_count INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN gradient_bytes INTEGER NOT NULL DEFAULT 0; -- of those that last
UPDATE jobs SET failed_count = dropped_count;

-- The steps that the solver had taken. What was marked at this step or later is not in its state.
ALTER TABLE checkpoints ADD COLUMN step INTEGER NOT NULL DEFAULT 0;

ALTER TABLE iterations ADD COLUMN note TEXT; -- why an engine was taken up or left

-- The job's warnings about this result, once new limits have replaced them there.
ALTER TABLE results ADD COLUMN warnings TEXT;

CREATE TABLE simulators (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    number INTEGER NOT NULL, -- from 0
    served TEXT, -- the workers' name for the model
    has_gradients INTEGER, -- NULL until settled, like the next three
    gradient_cost REAL,
    order_assumed INTEGER,
    output TEXT,
    -- JSON: {name, inputs: [{name, size}], outputs: [{name, size}], seeded, protocol, model}
    description TEXT NOT NULL,
    config TEXT NOT NULL, -- JSON
    PRIMARY KEY (job, number)
);

CREATE TABLE runs (
    id INTEGER PRIMARY KEY, -- within a job, in the order of arrival
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    simulator INTEGER NOT NULL,
    key BLOB, -- a hash of the inputs; NULL for a failure that is to be tried again
    reused INTEGER NOT NULL, -- 1 if an earlier job paid for it
    validating INTEGER NOT NULL, -- 1 if it was made for a final report
    marks INTEGER NOT NULL DEFAULT 0, -- what the job has counted of it; see run_mark
    marked_at INTEGER NOT NULL DEFAULT 0, -- the last step that added to them
    earlier_marks INTEGER NOT NULL DEFAULT 0, -- those from before that step
    seconds REAL, -- its share of its request's time
    worker TEXT, -- the URL, without credentials
    error TEXT, -- of the run, or else of its gradient
    head BLOB, -- the key in run_heads of its first inputs, if they are stored apart
    outputs BLOB, -- NULL if it failed
    inputs BLOB NOT NULL -- the other inputs in order, and last the seed if there is one
);
CREATE UNIQUE INDEX runs_by_key ON runs (job, simulator, key);
CREATE INDEX runs_paid ON runs (job, id) WHERE reused = 0;

-- The earlier jobs' simulators whose runs a job has yet to copy.
CREATE TABLE run_sources (
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    simulator INTEGER NOT NULL,
    source INTEGER NOT NULL REFERENCES jobs,
    theirs INTEGER NOT NULL, -- the simulator's number there
    after BLOB, -- the last key that was copied
    PRIMARY KEY (job, simulator, source)
);
CREATE INDEX run_sources_by_source ON run_sources (source);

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
    reused INTEGER NOT NULL,
    expires INTEGER, -- the step at which it goes; NULL if it lasts as long as the job
    error TEXT,
    numbers BLOB, -- NULL if it failed
    PRIMARY KEY (job, run, part)
);
CREATE INDEX run_gradients_by_age ON run_gradients (job, expires) WHERE expires IS NOT NULL;
