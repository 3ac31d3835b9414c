-- name: of_vintages
SELECT * EXCLUDE (survey) FROM internal.series_of($vintages::INTEGER[], shown := $shown::INTEGER[]);

-- name: most_rows
SELECT coalesce(max(position), 0) + 1 AS rows FROM internal.estimate WHERE entry IN (SELECT unnest($vintages::INTEGER[]));

-- name: levels
SELECT entry, variable, domain, estimator, estimate, standard_error, note FROM internal.estimate
WHERE entry >= $first AND entry IN (SELECT unnest($vintages::INTEGER[])) AND statistic = 'level';

-- name: domains
SELECT variable, list(DISTINCT domain ORDER BY domain) AS domains FROM internal.figure
WHERE entry IN (SELECT unnest($vintages::INTEGER[])) AND statistic = 'level' AND domain <> breakdown || '=(rest)'
GROUP BY variable ORDER BY variable;
