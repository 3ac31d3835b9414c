-- The series that these vintages make, at most one for each period. Every change, total and mean is worked
-- out from their levels, so the series agrees with itself whichever vintages are chosen.
CREATE OR REPLACE MACRO internal.series_of(entries) AS TABLE
WITH chosen AS (
    SELECT v.entry, l.survey, l.period, v.vintage, coalesce(v.method, 1) AS method, d.number, d.first_day,
        date_diff('month', d.first_day, d.last_day + 1) AS months,
        v.settings ->> '$.estimates.relatives' AS relatives,
        json_extract_string(v.settings, '$.estimates.indexes[*]') AS indexes,
        json_extract_string(v.settings, '$.estimates.totals[*]') AS totals,
        (v.settings -> '$.estimates.ratios')::MAP(VARCHAR, VARCHAR[]) AS ratios
    FROM internal.vintage v JOIN internal.ledger l USING (entry) JOIN internal.draw d ON d.entry = v.draw
    WHERE v.entry IN (SELECT unnest(entries))
), figure AS (
    SELECT *, list_contains(indexes, variable) AS is_index FROM chosen JOIN internal.figure USING (entry)
    WHERE estimator IN ('direct', 'composite') AND statistic <> 'previous_level'
        -- Levels of an index that is not chained differ by their weights too, so they give no growth rate.
        AND (statistic = 'level' OR NOT (domain = breakdown || '=(rest)' OR (is_index AND relatives IS NULL)))
), kind (statistic, span) AS (
    VALUES ('change', 0), ('percent_change', 0), ('year_change', -12), ('year_percent_change', -12),
        ('quarter_total', 3), ('quarter_mean', 3), ('year_total', 12), ('year_mean', 12)
), needed AS (
    SELECT own.entry, kind.statistic, other.entry AS other, other.relatives, other.ratios
    FROM chosen own JOIN chosen other USING (survey), kind
    WHERE CASE WHEN span = 0 THEN other.number = own.number - 1
        WHEN span < 0 THEN date_diff('month', own.first_day, other.first_day) = span
        ELSE date_diff('month', other.first_day, own.first_day) BETWEEN 0 AND span - 1 END
), levels AS (
    SELECT entry, variable, domain, estimator, estimate FROM figure WHERE statistic = 'level'
), broken_down AS (
    -- The breakdowns of a total that a period has. A domain that one of them has no row for was empty then.
    SELECT DISTINCT entry, variable, breakdown FROM figure
    WHERE list_contains(totals, variable) AND domain <> 'all'
), gathered AS (
    SELECT f.entry, f.position,
        count(*) FILTER (
            (l.estimate IS NOT NULL OR (l.entry IS NULL AND b.entry IS NOT NULL))
            AND n.ratios[f.variable] IS NOT DISTINCT FROM f.ratios[f.variable]
            AND (f.is_index IS NOT TRUE OR n.relatives IS NOT DISTINCT FROM f.relatives)
        ) AS periods,
        sum(coalesce(l.estimate, 0) ORDER BY n.other) AS others
    FROM figure f JOIN needed n USING (entry, statistic)
    LEFT JOIN levels l
        ON (l.entry, l.variable, l.domain, l.estimator) = (n.other, f.variable, f.domain, f.estimator)
    LEFT JOIN broken_down b ON (b.entry, b.variable, b.breakdown) = (n.other, f.variable, f.breakdown)
    GROUP BY ALL
), worked AS (
    SELECT f.*,
        CASE WHEN k.span IS NULL OR f.estimate IS NULL THEN f.estimate
            -- Such a level is on the year before already.
            WHEN f.is_index AND f.relatives = 'previous-year' AND f.months < 12 THEN f.estimate
            WHEN g.periods IS DISTINCT FROM greatest(k.span // f.months, 1) THEN NULL
            WHEN ends_with(f.statistic, 'percent_change') THEN 100 * (own.estimate - g.others) / nullif(abs(g.others), 0)
            WHEN ends_with(f.statistic, 'change') THEN own.estimate - g.others
            WHEN ends_with(f.statistic, 'mean') THEN g.others / g.periods
            ELSE g.others END AS figure,
        -- The first method measured a composite change from a revised level only.
        k.span = 0 AND f.method = 1 AND f.estimator = 'composite' AS no_error,
        CASE WHEN e.entry IS NULL THEN f.standard_error ELSE e.standard_error END AS error,
        CASE WHEN e.entry IS NULL THEN f.ci_high - f.estimate ELSE e.margin END AS above,
        CASE WHEN e.entry IS NULL THEN f.estimate - f.ci_low ELSE e.margin END AS below, k.span
    FROM figure f LEFT JOIN kind k USING (statistic) LEFT JOIN gathered g USING (entry, position)
    LEFT JOIN levels own USING (entry, variable, domain, estimator)
    LEFT JOIN internal.series_error e USING (entry, variable, domain, statistic, estimator)
)
SELECT survey, period, variable, domain, statistic, estimator, figure AS estimate,
    CASE WHEN figure IS NOT NULL AND no_error IS NOT TRUE THEN error END AS standard_error,
    CASE WHEN span IS NULL THEN ci_low WHEN NOT no_error THEN figure - below END AS ci_low,
    CASE WHEN span IS NULL THEN ci_high WHEN NOT no_error THEN figure + above END AS ci_high,
    CASE WHEN figure IS NULL AND worked.estimate IS NOT NULL THEN 'no estimate: the series lacks a level that it needs'
        WHEN figure IS NOT NULL AND no_error THEN 'no standard error: the vintage is of method 1'
        ELSE note END AS note,
    vintage
FROM worked ORDER BY survey, period, position;

CREATE OR REPLACE VIEW series AS
FROM internal.series_of((SELECT list(vintage_entry) FROM internal.current_draw));
