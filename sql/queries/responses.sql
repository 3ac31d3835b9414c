-- name: units_of
SELECT unit, unit_id FROM internal.register WHERE unit_id IN (SELECT unnest($ids));
