-- The text columns of a responses file, one after the other, each with a row for every sampled unit.
CREATE TABLE internal.response_code (
    entry INTEGER, position INTEGER,
    name VARCHAR, unit INTEGER, code VARCHAR
);

CREATE VIEW response_codes AS
SELECT d.survey, d.period, u.unit_id, c.name, c.code
FROM internal.current_draw d
JOIN internal.response_code c ON c.entry = d.responses
JOIN internal.register u ON u.unit = c.unit;
