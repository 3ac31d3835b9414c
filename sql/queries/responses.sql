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
WITH member AS (
    SELECT DISTINCT j.entry, return_id, link, unit FROM internal.joint_return j JOIN internal.register USING (unit_id)
    WHERE j.entry IN (SELECT unnest($responses::INTEGER[]))
), last AS (
    SELECT unit, arg_max(entry, list_position($responses::INTEGER[], entry)) AS entry FROM internal.response
    WHERE entry IN (SELECT unnest($responses::INTEGER[])) AND status <> 'nonresponse'
        AND unit IN (SELECT unit FROM member)
    GROUP BY unit
)
SELECT DISTINCT covered.unit
FROM member covered JOIN member other USING (entry, return_id) LEFT JOIN last ON last.unit = covered.unit
WHERE covered.link = $link AND other.unit IN (SELECT unnest($answered::INTEGER[]))
    AND (
        (covered.unit IN (SELECT unnest($nonrespondents::INTEGER[])) AND covered.entry = last.entry)
        -- Nothing is stored of a unit outside the sample, so only the period before can speak for it.
        OR (covered.unit NOT IN (SELECT unnest($sampled::INTEGER[])) AND covered.entry = ($responses::INTEGER[])[-1])
    );
