-- name: of_vintages
SELECT * EXCLUDE (survey) FROM internal.series_of($vintages::INTEGER[]);

-- name: levels
SELECT entry, variable, domain, estimator, estimate, standard_error, note FROM internal.estimate
WHERE entry >= $first AND entry IN (SELECT unnest($vintages::INTEGER[])) AND statistic = 'level';
