-- A row for each unit in the whole, and one in each breakdown.
CREATE OR REPLACE MACRO internal.contributions_of(entries) AS TABLE
SELECT l.survey, l.period, v.vintage, c.variable, a.breakdown, a.domain, r.unit_id, c.status, c.value, c.weight,
    coalesce(c.weight * c.value, 0) - c.taken_off AS direct, c.composite, c.denominator,
    coalesce(c.weight * c.denominator, 0) - c.denominator_taken_off AS denominator_direct, c.denominator_composite
FROM internal.contribution c JOIN (
    -- DuckDB 1.4 loses a common table expression in a stored macro.
    SELECT entry, atom, breakdown, domain FROM internal.atom
    UNION ALL SELECT DISTINCT entry, atom, 'all', 'all' FROM internal.contribution
) a USING (entry, atom)
JOIN internal.vintage v USING (entry) JOIN internal.ledger l USING (entry)
JOIN internal.register r ON r.unit = c.unit
WHERE c.entry IN (SELECT unnest(entries));

CREATE OR REPLACE VIEW contributions AS
FROM internal.contributions_of((SELECT list(vintage_entry) FROM internal.current_draw));

CREATE OR REPLACE VIEW approved_contributions AS
FROM internal.contributions_of((
    SELECT list(vintage) FROM (
        SELECT arg_max(a.vintage, a.entry) AS vintage
        FROM internal.approval a JOIN internal.ledger l USING (entry) GROUP BY l.survey, l.period
    )
));
