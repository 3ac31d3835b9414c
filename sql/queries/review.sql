-- name: selections
SELECT entry, unit FROM internal.sample_unit
WHERE entry IN (SELECT unnest($samples::INTEGER[])) AND unit IN (SELECT unnest($units::INTEGER[]));
