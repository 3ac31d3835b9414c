-- The heading of lists that were made for responses too few to be estimated. A vintage holds its own lists.
CREATE TABLE internal.early_list (entry INTEGER, position INTEGER, draw INTEGER, responses INTEGER);

-- Both lists are stored most important first.
CREATE TABLE internal.review (
    entry INTEGER, position INTEGER,
    unit INTEGER, variable VARCHAR, product VARCHAR, suspect BOOLEAN, reason VARCHAR,
    value DOUBLE, expected_value DOUBLE, previous_value DOUBLE, weight DOUBLE,
    domain VARCHAR, effect_percent DOUBLE
);

CREATE TABLE internal.nonrespondent (
    entry INTEGER, position INTEGER,
    unit INTEGER, stratum VARCHAR, size DOUBLE, weight DOUBLE, take_all BOOLEAN, last_answered VARCHAR,
    variable VARCHAR, expected_value DOUBLE, domain VARCHAR, effect_percent DOUBLE
);

ALTER TABLE internal.influence ADD COLUMN composite_effect_percent DOUBLE;
ALTER TABLE internal.influence ADD COLUMN value_period VARCHAR;
ALTER TABLE internal.influence ADD COLUMN in_sample BOOLEAN;
ALTER TABLE internal.influence ADD COLUMN decision VARCHAR;

-- Every entry that holds lists. The vintage is null for those made before there could be one.
CREATE VIEW internal.listing AS
SELECT entry, d.survey, d.period, v.vintage,
    NOT d.superseded AND entry = max(entry) OVER (PARTITION BY d.draw) AS latest
FROM (SELECT entry, draw, vintage FROM internal.vintage UNION ALL SELECT entry, draw, NULL FROM internal.early_list) v
JOIN main.draws d ON d.draw = v.draw;

CREATE VIEW reviews AS
SELECT l.survey, l.period, l.vintage, l.latest, r.position + 1 AS rank, u.unit_id, r.* EXCLUDE (entry, position, unit)
FROM internal.listing l JOIN internal.review r USING (entry) JOIN internal.register u ON u.unit = r.unit;

CREATE VIEW nonrespondents AS
SELECT l.survey, l.period, n.position + 1 AS rank, u.unit_id, n.* EXCLUDE (entry, position, unit)
FROM internal.listing l JOIN internal.nonrespondent n USING (entry) JOIN internal.register u ON u.unit = n.unit
WHERE l.latest;
