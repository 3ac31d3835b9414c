-- name: rows
WITH part AS (
    SELECT unnest(periods) AS period, unnest(lengths) AS length FROM internal.release WHERE entry = $entry
), so_far AS NOT MATERIALIZED (
    FROM internal.release_row
    WHERE entry IN (SELECT unnest($releases::INTEGER[])) AND entry <= $entry
        AND ($period::VARCHAR IS NULL OR period = $period)
)
SELECT own.* EXCLUDE (entry, position) FROM so_far AS own
SEMI JOIN part ON own.period = part.period AND place < length
ANTI JOIN so_far AS later ON later.period = own.period AND later.place = own.place AND later.entry > own.entry
WHERE $domain::VARCHAR IS NULL OR domain = $domain;

-- name: first_figures
SELECT period, variable, statistic, arg_min(estimate, entry) AS first FROM internal.release_row
WHERE entry IN (SELECT unnest($releases::INTEGER[])) AND domain = 'all' AND estimator = $estimator
    AND statistic IN (SELECT unnest($statistics::VARCHAR[])) AND estimate IS NOT NULL AND vintage IS NOT NULL
GROUP BY ALL;

-- name: cells
SELECT * EXCLUDE (entry, position) FROM internal.release_cell
SEMI JOIN (SELECT unnest($entries::INTEGER[]) AS entry, unnest($periods::VARCHAR[]) AS period) USING (entry, period)
ORDER BY period, position;

-- name: levels
SELECT variable, domain, breakdown, estimate FROM internal.estimate
WHERE entry = $vintage AND statistic = 'level' AND estimator = $estimator AND domain <> breakdown || '=(rest)'
ORDER BY position;
