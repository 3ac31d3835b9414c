-- What the report and the artifacts show. Each statement reads only the entries that it is given,
-- never a frame, and orders its rows and sums, so that the same history gives the same bytes.

-- name: findings
SELECT topic, text, warning, variable FROM internal.finding
WHERE entry IN (SELECT unnest($entries::INTEGER[])) ORDER BY entry, position;

-- name: files
SELECT file, detected FROM internal.input_file
WHERE entry IN ($draw, (SELECT max(entry) FROM internal.response_set WHERE draw = $draw)) ORDER BY entry;

-- name: occasions
WITH wanted AS (
    SELECT unnest($periods::VARCHAR[]) AS period, unnest($draws::INTEGER[]) AS draw,
        unnest($samples::INTEGER[]) AS sample
), frame AS (
    SELECT entry AS draw, count(*) AS strata, sum(unit_count) AS units,
        sum(total_size ORDER BY position) AS total_size, sum(take_all_count + take_some_n) AS planned
    FROM internal.stratum WHERE entry >= $first AND entry IN (SELECT draw FROM wanted) GROUP BY entry
), sample AS (
    SELECT entry AS sample, count(*) AS sample_size, count(*) FILTER (take_all) AS take_all,
        count(*) FILTER (matched) AS matched, count(*) FILTER (top_up > 0) AS topped_up
    FROM internal.sample_unit WHERE entry >= $first AND entry IN (SELECT sample FROM wanted) GROUP BY entry
)
SELECT period, d.number, d.phase, d.births, d.deaths, d.returns, d.stratum_moves,
    d.retained / nullif(d.previous_take_some, 0) AS retained, strata, units, total_size, planned,
    total_size / lag(total_size) OVER (ORDER BY period) - 1 AS size_change,
    coalesce(sample_size, 0) AS sample_size, coalesce(take_all, 0) AS take_all,
    coalesce(matched, 0) AS matched, coalesce(sample_size - matched, 0) AS unmatched,
    coalesce(topped_up, 0) AS topped_up
FROM wanted JOIN internal.draw d ON d.entry = draw JOIN frame USING (draw) LEFT JOIN sample USING (sample)
ORDER BY period;

-- name: strata
-- The strata with the most units, in the order of their labels.
WITH largest AS (
    SELECT * FROM internal.stratum WHERE entry = $draw ORDER BY unit_count DESC, position LIMIT $most
), sample AS (
    SELECT s.*, r.status NOT IN ('nonresponse', 'imputed') AS answered
    FROM internal.sample_unit s
    LEFT JOIN (SELECT unit, status FROM internal.response WHERE entry = $responses) r USING (unit)
    WHERE s.entry = $sample
)
SELECT h.label, h.unit_count AS units, h.total_size, h.take_all_count + h.take_some_n AS planned,
    count(s.unit) AS sample_size, count(s.unit) FILTER (s.take_all) AS take_all,
    count(s.unit) FILTER (s.matched) AS matched, count(s.unit) FILTER (NOT s.matched) AS unmatched,
    count(s.unit) FILTER (s.answered) AS answered, max(s.weight) AS largest_weight
FROM largest h LEFT JOIN sample s ON s.stratum = h.position
GROUP BY h.position, h.label, h.unit_count, h.total_size, planned ORDER BY h.position;

-- name: overall_estimates
SELECT entry, variable, statistic, estimator, estimate, standard_error, ci_low, ci_high, note
FROM internal.estimate
WHERE entry >= $first AND entry IN (SELECT unnest($vintages::INTEGER[])) AND domain = 'all'
ORDER BY entry, position;

-- name: approval
SELECT reason FROM internal.approval WHERE entry = $entry;

-- name: parameters
SELECT variable, parameter, value FROM internal.parameter WHERE entry = $vintage ORDER BY position;

-- name: response_rates
SELECT * EXCLUDE (position) FROM internal.response_rate
WHERE entry IN (SELECT unnest($vintages::INTEGER[])) ORDER BY entry, position;

-- name: decisions
SELECT l.period, d.reason, d.override
FROM internal.draw d JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey AND entry <= $draw AND coalesce(d.reason, d.override) IS NOT NULL
ORDER BY entry DESC;

-- name: burden
-- Bit k of a unit's pattern says that it was sampled k periods ago. `samples` starts with this period's.
-- x & -x keeps the lowest set bit of x, so bit_count((x & -x) - 1) counts the zeros below it.
WITH ages AS (
    SELECT unnest($samples::INTEGER[]) AS entry, unnest(range(len($samples::INTEGER[]))) AS age
), units AS (
    SELECT bit_or(1::BIGINT << age) AS pattern, arg_min(take_all, age) AS take_all
    FROM internal.sample_unit JOIN ages USING (entry) WHERE entry >= $first GROUP BY unit
)
SELECT take_all, bit_count(pattern) AS times_selected,
    bit_count((~pattern & (pattern + 1)) - 1) AS spell, bit_count((pattern & -pattern) - 1) AS rest,
    count(*) AS units
FROM units GROUP BY ALL ORDER BY ALL;
