-- Before format 2 a vintage recorded no method, and before format 3 a breakdown was only the start of a label.
-- No seal covers a column that was added after its rows were written.
UPDATE internal.vintage SET method = 1 WHERE method IS NULL;
UPDATE internal.estimate SET breakdown = split_part(domain, '=', 1) WHERE breakdown IS NULL;

-- The survey's own series. A vintage stores all the rows of its period, and those of later periods' vintages
-- that it changes. In each `place` of a period's vintage, the row that was stored last stands.
CREATE TABLE internal.series_row (
    entry INTEGER, position INTEGER,
    period VARCHAR, variable VARCHAR, domain VARCHAR, statistic VARCHAR, estimator VARCHAR,
    estimate DOUBLE, standard_error DOUBLE, ci_low DOUBLE, ci_high DOUBLE, note VARCHAR, vintage INTEGER, place INTEGER
);

-- Formats 2 and 3 worked the series out at each reading, like this. It is done once more, to store the rows.
DROP VIEW IF EXISTS series;
DROP VIEW IF EXISTS released_figures;
DROP MACRO TABLE internal.series_of;
CREATE OR REPLACE MACRO internal.series_of(entries) AS TABLE
WITH chosen AS (
    SELECT v.entry, l.survey, l.period, v.vintage, v.method, d.number, d.first_day,
        date_diff('month', d.first_day, d.last_day + 1) AS months,
        CASE WHEN months = 12 AND (v.settings ->> '$.estimates.relatives') = 'previous-year' THEN 'previous-period'
            ELSE v.settings ->> '$.estimates.relatives' END AS relatives,
        json_extract_string(v.settings, '$.estimates.indexes[*]') AS indexes,
        json_extract_string(v.settings, '$.estimates.totals[*]') AS totals,
        (v.settings -> '$.estimates.ratios')::MAP(VARCHAR, VARCHAR[]) AS ratios
    FROM internal.vintage v JOIN internal.ledger l USING (entry) JOIN internal.draw d ON d.entry = v.draw
    WHERE v.entry IN (SELECT unnest(entries))
), kind (statistic, formula, months_back, whole) AS (
    -- 0 months back is the previous period.
    VALUES ('change', 'difference', 0, false), ('percent_change', 'percent_change', 0, false),
        ('year_change', 'difference', 12, false), ('year_percent_change', 'percent_change', 12, false),
        ('quarter_total', 'total', 3, true), ('quarter_mean', 'mean', 3, true),
        ('year_total', 'total', 12, true), ('year_mean', 'mean', 12, true)
), needed AS (
    SELECT own.entry, kind.statistic, other.entry AS other
    FROM chosen own JOIN chosen other USING (survey), kind
    WHERE CASE WHEN months_back = 0 THEN other.number = own.number - 1
        WHEN whole THEN date_diff('month', other.first_day, own.first_day) BETWEEN 0 AND months_back - 1
        ELSE date_diff('month', other.first_day, own.first_day) = months_back END
), figure AS (
    -- Only levels that agree in their `definition` can be combined.
    SELECT *, list_contains(indexes, variable) AS is_index,
        CASE WHEN list_contains(totals, variable) THEN ['total'] WHEN is_index THEN ['relatives', relatives]
            ELSE [ratios[variable]::VARCHAR] END AS definition
    FROM chosen JOIN internal.estimate USING (entry)
    WHERE estimator IN ('direct', 'composite') AND statistic <> 'previous_level'
        -- Levels of an index that is not chained differ by their weights too, so they give no growth rate.
        AND (statistic = 'level' OR NOT (domain = breakdown || '=(rest)' OR (is_index AND relatives IS NULL)))
), levels AS (
    SELECT entry, variable, domain, estimator, estimate, definition FROM figure WHERE statistic = 'level'
), broken_down AS (
    -- The breakdowns of a total that a period has. A domain that one of them has no row for was empty then.
    SELECT DISTINCT entry, variable, breakdown FROM figure
    WHERE list_contains(totals, variable) AND domain <> 'all'
), gathered AS (
    SELECT f.entry, f.position,
        count(*) FILTER (
            CASE WHEN l.entry IS NULL THEN b.entry IS NOT NULL AND f.definition = ['total']
                ELSE l.estimate IS NOT NULL AND l.definition IS NOT DISTINCT FROM f.definition END
        ) AS periods,
        sum(coalesce(l.estimate, 0) ORDER BY n.other) AS others
    FROM figure f JOIN needed n USING (entry, statistic)
    LEFT JOIN levels l
        ON (l.entry, l.variable, l.domain, l.estimator) = (n.other, f.variable, f.domain, f.estimator)
    LEFT JOIN broken_down b ON (b.entry, b.variable, b.breakdown) = (n.other, f.variable, f.breakdown)
    GROUP BY ALL
), worked AS (
    SELECT f.*,
        CASE WHEN k.formula IS NULL OR f.estimate IS NULL THEN f.estimate
            -- Such a level is on the year before already.
            WHEN f.is_index AND f.relatives = 'previous-year' THEN f.estimate
            WHEN g.periods IS DISTINCT FROM if(k.whole, k.months_back // f.months, 1) THEN NULL
            WHEN k.formula = 'percent_change' THEN 100 * (own.estimate - g.others) / nullif(abs(g.others), 0)
            WHEN k.formula = 'difference' THEN own.estimate - g.others
            WHEN k.formula = 'mean' THEN g.others / g.periods
            WHEN k.formula = 'total' THEN g.others END AS figure,
        -- The first method measured a composite change from a revised level only.
        k.months_back = 0 AND f.method = 1 AND f.estimator = 'composite' AS no_error,
        CASE WHEN e.entry IS NULL THEN f.standard_error ELSE e.standard_error END AS error,
        CASE WHEN e.entry IS NULL THEN f.ci_high - f.estimate ELSE e.margin END AS above,
        CASE WHEN e.entry IS NULL THEN f.estimate - f.ci_low ELSE e.margin END AS below, k.formula
    FROM figure f LEFT JOIN kind k USING (statistic) LEFT JOIN gathered g USING (entry, position)
    LEFT JOIN levels own USING (entry, variable, domain, estimator)
    LEFT JOIN internal.series_error e USING (entry, variable, domain, statistic, estimator)
)
SELECT entry, period, (row_number() OVER (PARTITION BY entry ORDER BY position) - 1)::INTEGER AS place,
    variable, domain, statistic, estimator, figure AS estimate,
    CASE WHEN figure IS NOT NULL AND no_error IS NOT TRUE THEN error END AS standard_error,
    CASE WHEN formula IS NULL THEN ci_low WHEN NOT no_error THEN figure - below END AS ci_low,
    CASE WHEN formula IS NULL THEN ci_high WHEN NOT no_error THEN figure + above END AS ci_high,
    CASE WHEN figure IS NULL AND worked.estimate IS NOT NULL THEN 'no estimate: the series lacks a level that it needs'
        WHEN figure IS NOT NULL AND no_error THEN 'no standard error: the vintage is of method 1'
        ELSE note END AS note,
    vintage
FROM worked;

INSERT INTO internal.series_row BY NAME
SELECT *, place AS position FROM internal.series_of((
    SELECT list(entry) FROM (
        SELECT max(entry) AS entry FROM internal.vintage
        WHERE draw NOT IN (SELECT supersedes FROM internal.draw WHERE supersedes IS NOT NULL) GROUP BY draw
    )
)) ORDER BY entry, place;
