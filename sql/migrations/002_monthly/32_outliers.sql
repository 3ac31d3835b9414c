-- The period's own values that a vintage did not take as they came.
CREATE TABLE internal.outlier (
    entry INTEGER, position INTEGER,
    variable VARCHAR, unit INTEGER, treatment VARCHAR,
    value DOUBLE, treated_value DOUBLE, weight DOUBLE, taken_off DOUBLE
);

-- What winsorising took off each level. The composite's includes the values of earlier periods.
CREATE TABLE internal.winsorising (
    entry INTEGER, position INTEGER,
    variable VARCHAR, estimator VARCHAR, treated INTEGER, untreated_level DOUBLE, taken_off DOUBLE
);

CREATE VIEW outliers AS
SELECT d.survey, d.period, o.variable, r.unit_id, o.* EXCLUDE (entry, position, variable, unit)
FROM internal.current_draw d
JOIN internal.outlier o ON o.entry = d.vintage_entry
JOIN internal.register r ON r.unit = o.unit;

CREATE VIEW winsorising AS
SELECT d.survey, d.period, w.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.winsorising w ON w.entry = d.vintage_entry;
