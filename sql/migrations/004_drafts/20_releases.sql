-- A digest of what a release was made from, less the release before it. Null before format 4.
ALTER TABLE internal.release ADD COLUMN inputs VARCHAR;

-- Before format 3, each transaction of approvals published the series of the approved vintages as it was.
-- Such a release is now stored like any other, in the entry of its last approval, and has the method 0.
DROP VIEW IF EXISTS internal.early_release;
CREATE TABLE internal.early_release AS
WITH approval AS (
    SELECT * FROM internal.approval JOIN internal.ledger USING (entry)
    ANTI JOIN (FROM internal.ledger WHERE kind = 'release') USING (survey, recorded_at)
), given AS (
    SELECT survey, max(entry) AS entry, max(approved_by) AS approved_by, max(reason) AS reason
    FROM approval GROUP BY survey, recorded_at
), standing AS (
    SELECT g.entry, a.period, max(a.vintage) AS vintage
    FROM given g JOIN approval a ON a.survey = g.survey AND a.entry <= g.entry GROUP BY ALL
), on_one_scale AS (
    SELECT s.* FROM standing s LEFT JOIN internal.price_chain c ON c.entry = s.vintage
    QUALIFY c.scale IS NULL OR c.scale = arg_max(c.scale, c.entry) OVER (PARTITION BY s.entry)
)
SELECT survey, entry, row_number() OVER (PARTITION BY survey ORDER BY entry)::INTEGER AS number, vintages,
    approved_by, reason
FROM given JOIN (SELECT entry, list(vintage ORDER BY period) AS vintages FROM on_one_scale GROUP BY entry) USING (entry);

CREATE TABLE internal.early_row AS
SELECT r.survey, r.entry, s.* EXCLUDE (entry),
    CASE WHEN regexp_matches(s.statistic, '^level$|_total$|_mean$') THEN s.standard_error / nullif(abs(s.estimate), 0) END AS cv
FROM internal.early_release r, LATERAL (FROM internal.series_of(r.vintages)) s;

INSERT INTO internal.release BY NAME
SELECT entry, 0 AS position, number, vintages, '{}' AS rules, approved_by, reason, 0 AS method, periods, lengths
FROM internal.early_release JOIN (
    SELECT entry, list(period ORDER BY period) AS periods, list(length ORDER BY period) AS lengths
    FROM (SELECT entry, period, count(*) AS length FROM internal.early_row GROUP BY ALL) GROUP BY entry
) USING (entry) ORDER BY entry;

INSERT INTO internal.release_row BY NAME
SELECT * EXCLUDE (survey), row_number() OVER (PARTITION BY entry ORDER BY period, place) - 1 AS position
FROM (
    FROM internal.early_row
    WINDOW same_place AS (PARTITION BY survey, period, place ORDER BY entry)
    QUALIFY (variable, domain, statistic, estimator, estimate, standard_error, ci_low, ci_high, note, vintage) IS DISTINCT FROM
        lag((variable, domain, statistic, estimator, estimate, standard_error, ci_low, ci_high, note, vintage)) OVER same_place
) ORDER BY entry, position;

-- The first method measured a composite change from a revised level only, so the series has no error for it.
INSERT INTO internal.series_error BY NAME
SELECT entry, row_number() OVER (PARTITION BY entry ORDER BY e.position) - 1 AS position, variable, domain, statistic, estimator
FROM internal.estimate e JOIN internal.vintage v USING (entry)
WHERE v.method = 1 AND estimator = 'composite' AND statistic IN ('change', 'percent_change') ORDER BY entry, position;

-- These are sealed before the transaction ends.
INSERT INTO internal.seal (entry, table_name)
SELECT DISTINCT entry, 'series_row' FROM internal.series_row
UNION ALL SELECT entry, 'release' FROM internal.early_release
UNION ALL SELECT DISTINCT entry, 'release_row' FROM internal.release_row SEMI JOIN internal.early_release USING (entry)
UNION ALL SELECT DISTINCT entry, 'series_error' FROM internal.series_error SEMI JOIN (FROM internal.vintage WHERE method = 1) USING (entry);

DROP TABLE internal.early_row;
DROP TABLE internal.early_release;
DROP MACRO TABLE internal.series_of;
DROP VIEW IF EXISTS internal.figure;
DROP VIEW IF EXISTS internal.released_row;
