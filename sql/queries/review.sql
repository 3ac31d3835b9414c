-- name: sampled_ids
SELECT unit, unit_id FROM internal.register
WHERE unit IN (SELECT unit FROM internal.sample_unit WHERE entry IN (SELECT unnest($samples::INTEGER[])));

-- name: selections
SELECT entry, unit FROM internal.sample_unit
WHERE entry IN (SELECT unnest($samples::INTEGER[])) AND unit IN (SELECT unnest($units::INTEGER[]));
