-- Format 1 of the audit log. A released format never changes: a later one is a new migration.
-- The views are the contract. docs/audit.md describes them.

-- A map as it was resolved, stored once however often it is loaded.
CREATE TABLE maps (
    id INTEGER PRIMARY KEY,
    digest BLOB NOT NULL,
    rules TEXT NOT NULL,
    settings TEXT NOT NULL
);
-- A Resource, a QSE or, with neither name, the fleet.
CREATE TABLE map_subjects (
    map INTEGER, n INTEGER, resource TEXT, qse TEXT,
    PRIMARY KEY (map, n)
) WITHOUT ROWID;
CREATE INDEX map_subjects_by_resource ON map_subjects (resource, map, qse);
CREATE TABLE map_items (
    map INTEGER, n INTEGER, item TEXT NOT NULL,
    PRIMARY KEY (map, n)
) WITHOUT ROWID;
CREATE TABLE map_inputs (
    map INTEGER, subject INTEGER, role TEXT, point TEXT, device TEXT, register TEXT, encoding TEXT,
    PRIMARY KEY (map, subject, role)
) WITHOUT ROWID;
CREATE TABLE map_outputs (
    map INTEGER, n INTEGER, role TEXT, point TEXT, device TEXT, register TEXT, encoding TEXT,
    PRIMARY KEY (map, n)
) WITHOUT ROWID;

-- One step of the engine. Its hash covers its rows in the tables below, its map, and the hash of
-- the step before. Order comes from the id, since the clock may be set back.
CREATE TABLE steps (
    id INTEGER PRIMARY KEY,
    time_ms INTEGER NOT NULL,
    kind TEXT NOT NULL,
    map INTEGER NOT NULL,
    checkpoint INTEGER NOT NULL,
    hash BLOB NOT NULL
);
CREATE INDEX steps_by_time ON steps (time_ms);

-- A subject's inputs and limits. A checkpoint step has every subject's in full. Other steps have
-- those that changed, and of `inputs` and the first four limits only what differs from the
-- checkpoint. No value is false in `inputs` and '' in those four. A NULL reason is 'formula'.
CREATE TABLE records (
    step INTEGER, subject INTEGER, repeat INTEGER NOT NULL,
    net_mw REAL, inputs TEXT, impaired TEXT, age_ms,
    hasl, lasl, suramp, sdramp, hdl REAL, ldl REAL, validity INTEGER, reason TEXT,
    PRIMARY KEY (step, subject)
) WITHOUT ROWID;

-- Outputs `first` to `last`, ordered written. Where `sent` is NULL they are the limits of this
-- step's record, with VALID flags.
CREATE TABLE orders (
    step INTEGER, subject INTEGER, first INTEGER, last INTEGER NOT NULL, sent TEXT,
    PRIMARY KEY (step, subject, first)
) WITHOUT ROWID;

-- What became of an earlier step's orders that begin at outputs `first` to `last`.
CREATE TABLE outcomes (
    step INTEGER, order_step INTEGER, first INTEGER, last INTEGER NOT NULL, outcome TEXT NOT NULL,
    PRIMARY KEY (step, order_step, first)
) WITHOUT ROWID;
CREATE INDEX outcomes_by_order ON outcomes (order_step, first, last, outcome);

-- One run of the monitor. `mw` is a JSON array in the order of map_items.
CREATE TABLE sums (
    step INTEGER, subject INTEGER, validity INTEGER, left_out INTEGER, posted INTEGER, mw TEXT,
    PRIMARY KEY (step, subject)
) WITHOUT ROWID;

CREATE TABLE notes (
    step INTEGER, n INTEGER, kind TEXT NOT NULL, subject TEXT, detail TEXT,
    PRIMARY KEY (step, n)
) WITHOUT ROWID;

-- A scored interval, with the month so far.
CREATE TABLE tallies (
    step INTEGER, resource TEXT, start_ms INTEGER,
    percent REAL, mw REAL, passed INTEGER, excluded TEXT, month TEXT,
    PRIMARY KEY (step, resource, start_ms)
) WITHOUT ROWID;
CREATE INDEX tallies_by_resource ON tallies (resource, step, start_ms);

-- After a prune the chain begins at `first_step`, from the hash `previous`. The views begin at
-- `shown_from`; the steps between are what it takes to replay that one.
CREATE TABLE prunes (
    step INTEGER PRIMARY KEY, first_step INTEGER, previous BLOB, shown_from INTEGER
);

CREATE TABLE head (step INTEGER NOT NULL, hash BLOB NOT NULL, migrations BLOB NOT NULL);

CREATE VIEW _steps AS
SELECT id, map, checkpoint, time_ms,
    strftime('%Y-%m-%dT%H:%M:%S', time_ms / 1000, 'unixepoch')
        || printf('.%03dZ', time_ms % 1000) AS time
FROM steps
WHERE +id >= coalesce((SELECT shown_from FROM prunes ORDER BY step DESC LIMIT 1), 0);

-- CROSS JOIN fixes the order of the loops, so that one Resource's rows cost nothing for the others.
CREATE VIEW _records AS
SELECT s.time, s.time_ms, s.map, u.resource, u.qse, r.net_mw, r.impaired,
    json_patch(coalesce(b.inputs, '{}'), coalesce(r.inputs, '{}')) AS inputs,
    nullif(coalesce(r.hasl, b.hasl), '') AS hasl,
    nullif(coalesce(r.lasl, b.lasl), '') AS lasl,
    nullif(coalesce(r.suramp, b.suramp), '') AS suramp,
    nullif(coalesce(r.sdramp, b.sdramp), '') AS sdramp,
    r.hdl, r.ldl, r.validity, r.reason
FROM _steps s
CROSS JOIN map_subjects u ON u.map = s.map
CROSS JOIN records r ON r.step = s.id AND r.subject = u.n AND NOT r.repeat
LEFT JOIN records b ON b.step = s.checkpoint AND b.subject = r.subject;

CREATE VIEW limits AS
SELECT time, time_ms, resource, (SELECT rules FROM maps WHERE id = map) AS rules,
    nullif(json_extract(inputs, '$.status'), 0) AS status,
    net_mw,
    iif(json_type(inputs, '$.hsl') = 'false', NULL, json_extract(inputs, '$.hsl')) AS hsl,
    iif(json_type(inputs, '$.lsl') = 'false', NULL, json_extract(inputs, '$.lsl')) AS lsl,
    hasl, lasl, suramp, sdramp, hdl, ldl,
    CASE validity WHEN 0 THEN 'VALID' WHEN 1 THEN 'HELD' WHEN 2 THEN 'SUSPECT' ELSE 'NOTVALID' END
        AS validity,
    coalesce(reason, 'formula') AS reason
FROM _records
WHERE resource IS NOT NULL;

CREATE VIEW telemetry AS
SELECT r.time, r.time_ms, r.resource, i.key AS role,
    CASE WHEN i.key = 'net_mw' THEN r.net_mw WHEN i.type != 'false' THEN i.value END AS value,
    coalesce(json_extract(r.impaired, '$.' || i.key || '[0]'), 'VALID') AS validity,
    json_extract(r.impaired, '$.' || i.key || '[1]') AS cause,
    r.qse
FROM _records r, json_each(r.inputs) i;

CREATE VIEW _sums AS
SELECT s.time, s.time_ms, u.qse, i.item, j.value + 0.0 AS mw,
    CASE m.validity WHEN 0 THEN 'VALID' WHEN 1 THEN 'HELD' WHEN 2 THEN 'SUSPECT' ELSE 'NOTVALID' END
        AS validity,
    m.left_out, m.posted, m.subject
FROM _steps s
CROSS JOIN sums m ON m.step = s.id
CROSS JOIN map_subjects u ON u.map = s.map AND u.n = m.subject
CROSS JOIN json_each(m.mw) j
CROSS JOIN map_items i ON i.map = s.map AND i.n = j.key;

CREATE VIEW summaries AS
SELECT time, time_ms, item, mw, validity, left_out FROM _sums WHERE subject = 0;

CREATE VIEW qse_summaries AS
SELECT time, time_ms, qse, item, mw, validity, left_out FROM _sums WHERE subject > 0;

CREATE VIEW postings AS
SELECT time, time_ms, item, mw, validity, left_out FROM _sums WHERE subject = 0 AND posted;

CREATE VIEW _writes AS
SELECT * FROM (
    SELECT s.time, s.time_ms, u.resource, p.role, p.point, p.device,
        CASE
            WHEN o.sent IS NOT NULL THEN json_extract(o.sent, '$[' || (p.n - o.first) || ']')
            WHEN p.role = 'hdl' THEN r.hdl
            WHEN p.role = 'ldl' THEN r.ldl
            WHEN p.role = 'hasl' THEN coalesce(r.hasl, b.hasl)
            WHEN p.role = 'lasl' THEN coalesce(r.lasl, b.lasl)
            WHEN p.role = 'suramp' THEN coalesce(r.suramp, b.suramp)
            WHEN p.role = 'sdramp' THEN coalesce(r.sdramp, b.sdramp)
            ELSE 4
        END AS value,
        coalesce((
            SELECT iif(c.last >= o.first, c.outcome, NULL) FROM outcomes c
            WHERE c.order_step = o.step AND c.first <= o.first ORDER BY c.first DESC LIMIT 1
        ), 'unconfirmed') AS outcome,
        p.register, s.id AS step, s.map, u.n AS subject
    FROM _steps s
    CROSS JOIN map_subjects u ON u.map = s.map
    CROSS JOIN orders o ON o.step = s.id AND o.subject = u.n
    CROSS JOIN map_outputs p ON p.map = s.map AND p.n BETWEEN o.first AND o.last
    LEFT JOIN records r ON r.step = o.step AND r.subject = o.subject
    LEFT JOIN records b ON b.step = s.checkpoint AND b.subject = o.subject
)
WHERE outcome != 'unsent';

CREATE VIEW writes AS
SELECT time, time_ms, resource, role, point, device, value, outcome, register
FROM _writes;

CREATE VIEW events AS
SELECT s.time, s.time_ms, e.kind, e.subject, e.detail
FROM _steps s JOIN notes e ON e.step = s.id;

CREATE VIEW scores AS
SELECT s.time, s.time_ms, t.resource,
    strftime('%Y-%m-%dT%H:%M:%S.000Z', t.start_ms / 1000, 'unixepoch') AS start,
    t.percent, t.mw, t.passed, t.excluded,
    100.0 * json_extract(t.month, '$.passed') / nullif(json_extract(t.month, '$.scored'), 0)
        AS month_passed_percent
FROM _steps s JOIN tallies t ON t.step = s.id;
