-- name: figures
SELECT entry, e.position, period, variable, domain, breakdown, statistic, estimator, estimate, standard_error,
    ci_low, ci_high, note
FROM internal.estimate e JOIN internal.ledger USING (entry)
WHERE entry >= $first AND list_contains($entries::INTEGER[], entry) AND list_contains($estimators::VARCHAR[], estimator)
    AND (statistic = 'level' OR list_contains($in_full::INTEGER[], entry));

-- name: errors
SELECT period, variable, domain, statistic, estimator, standard_error, margin
FROM internal.series_error JOIN internal.ledger USING (entry)
WHERE entry >= $first AND list_contains($in_full::INTEGER[], entry) AND list_contains($estimators::VARCHAR[], estimator);

-- name: stored
SELECT * EXCLUDE (position) FROM internal.series_row
WHERE entry >= $first AND list_contains($entries::INTEGER[], entry) AND period = $period AND vintage = $vintage;

-- name: levels
SELECT entry, variable, domain, estimator, estimate, standard_error, note FROM internal.estimate
WHERE entry >= $first AND entry IN (SELECT unnest($vintages::INTEGER[])) AND statistic = 'level';

-- name: domains
SELECT variable, list(DISTINCT domain ORDER BY domain) AS domains FROM internal.estimate
WHERE entry IN (SELECT unnest($vintages::INTEGER[])) AND statistic = 'level' AND domain <> breakdown || '=(rest)'
GROUP BY variable ORDER BY variable;
