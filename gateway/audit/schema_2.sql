-- Format 2 of the audit log, as changes to format 1. No statement here reads or moves a row, so a
-- log of any size migrates at once. A row of format 1 is a row of format 2 whose new columns are
-- NULL, and it keeps its hash.

-- Output `first` and `more` after it were written. This stands for a row of `orders` whose `sent` is
-- NULL, where that would be the subject's only row in the step.
ALTER TABLE records ADD COLUMN soc_margin REAL;
ALTER TABLE records ADD COLUMN first INTEGER;
ALTER TABLE records ADD COLUMN more INTEGER;
-- Old columns of `records` can hold more:
-- * '' in `hdl` or `ldl` means that the limit is exactly as far from net MW as at the checkpoint.
-- * `impaired` maps a role to [validity, cause], and now to [validity, cause, source] too. The key
--   "*" stands for every role that is not listed.
-- `maps.settings` has the revision of the rules under the key "revision". Without it, that is 1.
-- In `map_inputs`, a formula has no device and no register, and its text is the `encoding`.

ALTER TABLE map_outputs ADD COLUMN subject INTEGER;

-- On a checkpoint of a standby pair's node. It holds until the next checkpoint.
CREATE TABLE terms (step INTEGER PRIMARY KEY, node TEXT NOT NULL, term INTEGER);

-- What the gateway must know after a restart, as JSON. A key's last row counts, and NULL erases it.
CREATE TABLE states (
    step INTEGER, key TEXT, value TEXT,
    PRIMARY KEY (step, key)
) WITHOUT ROWID;
CREATE INDEX states_by_key ON states (key, step);

-- On a checkpoint: no write to outputs `first` to `last` was confirmed from step `since` up to it.
-- A search for the last confirmed write can skip those steps.
CREATE TABLE lulls (
    step INTEGER, first INTEGER, last INTEGER NOT NULL, since INTEGER NOT NULL,
    PRIMARY KEY (step, first)
) WITHOUT ROWID;

-- CROSS JOIN fixes the order of the loops, so that one Resource's rows cost nothing for the others.
DROP VIEW _records;
CREATE VIEW _records AS
SELECT s.time, s.time_ms, s.map, u.resource, u.qse, r.net_mw, r.impaired,
    json_patch(coalesce(b.inputs, '{}'), coalesce(r.inputs, '{}')) AS inputs,
    nullif(coalesce(r.hasl, b.hasl), '') AS hasl,
    nullif(coalesce(r.lasl, b.lasl), '') AS lasl,
    nullif(coalesce(r.suramp, b.suramp), '') AS suramp,
    nullif(coalesce(r.sdramp, b.sdramp), '') AS sdramp,
    iif(r.hdl = '', r.net_mw + (b.hdl - b.net_mw), r.hdl) AS hdl,
    iif(r.ldl = '', r.net_mw + (b.ldl - b.net_mw), r.ldl) AS ldl,
    r.validity, r.reason, r.soc_margin
FROM _steps s
CROSS JOIN map_subjects u ON u.map = s.map
CROSS JOIN records r ON r.step = s.id AND r.subject = u.n AND NOT r.repeat
LEFT JOIN records b ON b.step = s.checkpoint AND b.subject = r.subject;

DROP VIEW limits;
CREATE VIEW limits AS
SELECT time, time_ms, resource, (SELECT rules FROM maps WHERE id = map) AS rules,
    nullif(json_extract(inputs, '$.status'), 0) AS status,
    net_mw,
    iif(json_type(inputs, '$.hsl') = 'false', NULL, json_extract(inputs, '$.hsl')) AS hsl,
    iif(json_type(inputs, '$.lsl') = 'false', NULL, json_extract(inputs, '$.lsl')) AS lsl,
    hasl, lasl, suramp, sdramp, hdl, ldl,
    CASE validity WHEN 0 THEN 'VALID' WHEN 1 THEN 'HELD' WHEN 2 THEN 'SUSPECT' ELSE 'NOTVALID' END
        AS validity,
    coalesce(reason, 'formula') AS reason,
    soc_margin
FROM _records
WHERE resource IS NOT NULL;

DROP VIEW telemetry;
CREATE VIEW telemetry AS
SELECT time, time_ms, resource, role, value,
    coalesce(json_extract(quality, '$[0]'), 'VALID') AS validity,
    json_extract(quality, '$[1]') AS cause,
    qse,
    json_extract(quality, '$[2]') AS source
FROM (
    SELECT r.time, r.time_ms, r.resource, r.qse, i.key AS role,
        CASE WHEN i.key = 'net_mw' THEN r.net_mw WHEN i.type != 'false' THEN i.value END AS value,
        iif(r.impaired IS NULL, NULL, coalesce(
            json_extract(r.impaired, '$."' || i.key || '"'), json_extract(r.impaired, '$."*"')
        )) AS quality
    FROM _records r, json_each(r.inputs) i
    WHERE i.key NOT GLOB 'exponent:*'
);

DROP VIEW _writes;
CREATE VIEW _writes AS
SELECT * FROM (
    SELECT s.time, s.time_ms, u.resource, p.role, p.point, p.device,
        CASE
            WHEN o.sent IS NOT NULL THEN json_extract(o.sent, '$[' || (p.n - o.first) || ']')
            WHEN p.role = 'hdl' THEN iif(r.hdl = '', r.net_mw + (b.hdl - b.net_mw), r.hdl)
            WHEN p.role = 'ldl' THEN iif(r.ldl = '', r.net_mw + (b.ldl - b.net_mw), r.ldl)
            WHEN p.role = 'hasl' THEN coalesce(r.hasl, b.hasl)
            WHEN p.role = 'lasl' THEN coalesce(r.lasl, b.lasl)
            WHEN p.role = 'suramp' THEN coalesce(r.suramp, b.suramp)
            WHEN p.role = 'sdramp' THEN coalesce(r.sdramp, b.sdramp)
            WHEN p.role GLOB '*_flags' THEN 4
        END AS value,
        coalesce((
            SELECT iif(c.last >= coalesce(o.first, r.first), c.outcome, NULL) FROM outcomes c
            WHERE c.order_step = s.id AND c.first <= coalesce(o.first, r.first)
            ORDER BY c.first DESC LIMIT 1
        ), 'unconfirmed') AS outcome,
        p.register, s.id AS step, s.map, u.n AS subject
    FROM _steps s
    CROSS JOIN map_subjects u ON u.map = s.map
    LEFT JOIN records r ON r.step = s.id AND r.subject = u.n
    LEFT JOIN orders o ON o.step = s.id AND o.subject = u.n
    CROSS JOIN map_outputs p ON p.map = s.map
        AND p.n BETWEEN coalesce(o.first, r.first) AND coalesce(o.last, r.first + r.more)
    LEFT JOIN records b ON b.step = s.checkpoint AND b.subject = u.n
)
WHERE outcome != 'unsent';
