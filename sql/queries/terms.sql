-- name: levels
SELECT entry, variable, domain, estimator, estimate, standard_error, note FROM internal.estimate
WHERE entry >= $first AND entry IN (SELECT unnest($vintages::INTEGER[])) AND statistic = 'level';

-- name: seals
-- One digest of all the tables of each vintage.
SELECT entry, sha256(string_agg(digest, '' ORDER BY table_name, digest)) AS seal FROM internal.seal
WHERE entry IN (SELECT unnest($vintages::INTEGER[])) GROUP BY entry;
