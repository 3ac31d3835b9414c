CREATE OR REPLACE VIEW responses AS
SELECT d.survey, d.period, u.unit_id, r.status, unnest(s.variables) AS variable, unnest(r.answers) AS value
FROM internal.current_draw d
JOIN internal.response_set s ON s.entry = d.responses
JOIN internal.response r ON r.entry = d.responses
JOIN internal.register u ON u.unit = r.unit;

CREATE OR REPLACE VIEW published_responses AS
SELECT d.survey, d.period, v.vintage, s.unit_id, s.stratum, s.weight, s.take_all, r.status,
    unnest(h.variables) AS variable, unnest(r.answers) AS value
FROM internal.current_draw d
JOIN internal.vintage v ON v.entry = d.vintage_entry
JOIN internal.response_set h ON h.entry = v.responses[-1]
JOIN internal.response r ON r.entry = h.entry
JOIN internal.described_sample s ON s.sample = h.sample AND s.unit = r.unit;

CREATE OR REPLACE VIEW response_codes AS
SELECT d.survey, d.period, u.unit_id, c.name, c.code
FROM internal.current_draw d
JOIN internal.response_code c ON c.entry = d.responses
JOIN internal.register u ON u.unit = c.unit;

CREATE OR REPLACE VIEW joint_returns AS
SELECT d.survey, d.period, j.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.joint_return j ON j.entry = d.responses;

CREATE OR REPLACE VIEW reported_values AS
SELECT d.survey, d.period, r.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.reported_value r ON r.entry = d.responses;

CREATE OR REPLACE VIEW holds AS
SELECT d.survey, d.period, h.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.hold h ON h.entry = d.vintage_entry;

CREATE OR REPLACE VIEW quotes AS
SELECT d.survey, d.period, u.unit_id, q.product, q.price, q.previous_price, q.ended
FROM internal.current_draw d
JOIN internal.quote q ON q.entry = d.responses
JOIN internal.register u ON u.unit = q.unit;

CREATE OR REPLACE VIEW decisions AS
WITH sets AS (
    SELECT *, entry < max(entry) OVER (PARTITION BY draw) AS replaced
    FROM internal.decision_set WHERE same_as IS NULL
)
SELECT l.survey, l.period, coalesce(r.unit_id, '*') AS unit_id, d.variable, d.decision, d.reason, d.checked,
    s.replaced OR w.superseded AS superseded, f.file, f.checksum, l.recorded_at, d.product, d.value, d.decided_by
FROM internal.decision d JOIN sets s USING (entry) JOIN internal.ledger l USING (entry)
JOIN internal.input_file f USING (entry) JOIN main.draws w ON w.draw = s.draw
LEFT JOIN internal.register r ON r.unit = d.unit
ORDER BY entry, d.position;

CREATE OR REPLACE VIEW corrections AS
SELECT d.survey, d.period, u.unit_id, c.variable, c.product, c.reported, c.value, c.reason, c.applied
FROM internal.current_draw d
JOIN internal.correction c ON c.entry = d.responses
JOIN internal.register u ON u.unit = c.unit;

-- Every entry that holds lists. The vintage is null for those made before there could be one.
CREATE OR REPLACE VIEW internal.listing AS
SELECT entry, d.survey, d.period, v.vintage,
    NOT d.superseded AND entry = max(entry) OVER (PARTITION BY d.draw) AS latest
FROM (SELECT entry, draw, vintage FROM internal.vintage UNION ALL SELECT entry, draw, NULL FROM internal.early_list) v
JOIN main.draws d ON d.draw = v.draw;

CREATE OR REPLACE VIEW reviews AS
SELECT l.survey, l.period, l.vintage, l.latest, r.position + 1 AS rank, u.unit_id, r.* EXCLUDE (entry, position, unit)
FROM internal.listing l JOIN internal.review r USING (entry) JOIN internal.register u ON u.unit = r.unit;

CREATE OR REPLACE VIEW nonrespondents AS
SELECT l.survey, l.period, n.position + 1 AS rank, u.unit_id, n.* EXCLUDE (entry, position, unit)
FROM internal.listing l JOIN internal.nonrespondent n USING (entry) JOIN internal.register u ON u.unit = n.unit
WHERE l.latest;
