-- name: units_of
SELECT unit, unit_id FROM internal.register WHERE unit_id IN (SELECT unnest($ids));

-- name: last_answers
-- Each unit's last answer, and its last for every other pattern of blanks.
SELECT DISTINCT arg_max(entry, list_position($responses::INTEGER[], entry)) AS entry
FROM internal.response
WHERE entry IN (SELECT unnest($responses::INTEGER[])) AND status IN ('responded', 'nil', 'imputed')
    AND unit IN (SELECT unnest($units::INTEGER[]))
GROUP BY unit, list_transform(answers, lambda value: value IS NULL OR isnan(value));

-- name: last_heard_of_jointly
WITH linked AS (
    SELECT DISTINCT j.entry, unit FROM internal.joint_return j JOIN internal.register USING (unit_id)
    WHERE link = $link AND unit IN (SELECT unnest($units::INTEGER[]))
), last AS (
    SELECT unit, arg_max(entry, list_position($responses::INTEGER[], entry)) AS entry FROM internal.response
    WHERE entry IN (SELECT unnest($responses::INTEGER[])) AND status <> 'nonresponse'
        AND unit IN (SELECT unit FROM linked)
    GROUP BY unit
)
SELECT unit FROM last JOIN linked USING (unit, entry);
