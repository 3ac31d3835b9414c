-- One reading of a period's decisions file. A file that brings no new decision points to the entry that holds them.
CREATE TABLE internal.decision_set (entry INTEGER, position INTEGER, draw INTEGER, same_as INTEGER);

-- `unit` is null for a decision on the period's figures as a whole, and `variable` for one on all variables.
-- `checked` is a JSON object of the unit's answers as they stood when the decision was first read.
CREATE TABLE internal.decision (
    entry INTEGER, position INTEGER,
    unit INTEGER, variable VARCHAR, decision VARCHAR, reason VARCHAR, checked VARCHAR
);

-- The sets of decisions that a vintage used, oldest period first. It is null if there were none.
ALTER TABLE internal.vintage ADD COLUMN decisions INTEGER[];

CREATE VIEW decisions AS
WITH sets AS (
    SELECT *, entry < max(entry) OVER (PARTITION BY draw) AS replaced
    FROM internal.decision_set WHERE same_as IS NULL
)
SELECT l.survey, l.period, coalesce(r.unit_id, '*') AS unit_id, d.variable, d.decision, d.reason, d.checked,
    s.replaced OR w.superseded AS superseded, f.file, f.checksum, l.recorded_at
FROM internal.decision d JOIN sets s USING (entry) JOIN internal.ledger l USING (entry)
JOIN internal.input_file f USING (entry) JOIN main.draws w ON w.draw = s.draw
LEFT JOIN internal.register r ON r.unit = d.unit
ORDER BY entry, d.position;

CREATE OR REPLACE VIEW input_files AS
SELECT l.survey, l.period, CASE l.kind WHEN 'draw' THEN 'frame' ELSE l.kind END AS kind,
    d.draw, d.superseded, f.file, f.checksum, f.detected, l.recorded_at
FROM internal.input_file f JOIN internal.ledger l USING (entry)
LEFT JOIN internal.response_set r USING (entry)
LEFT JOIN internal.decision_set s USING (entry)
JOIN main.draws d ON d.draw = coalesce(r.draw, s.draw, entry);
