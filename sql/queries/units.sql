-- name: register
SELECT unit, unit_id, prn FROM internal.register WHERE entry < $before;

-- name: ids
SELECT unit, unit_id FROM internal.register WHERE entry < $before;

-- name: prns
SELECT unit, prn FROM internal.register WHERE entry < $before;

-- name: registered
SELECT unit, unit_id, prn, imported FROM internal.register WHERE unit IN (SELECT unit FROM wanted);

-- name: make_prns
-- The first 52 bits of SHA-256(seed:id), moved to the middle of their step so as to miss 0 and 1.
SELECT (('0x' || sha256($seed || ':' || unit_id)[1:13])::BIGINT + 0.5::DOUBLE) / 4503599627370496 AS prn FROM wanted;

-- name: departures
SELECT entry, unit, shift, coalesce(ahead, 0) AS ahead, coalesce(reach, 0) AS reach
FROM internal.departure WHERE list_contains($draws::INTEGER[], entry);

-- name: successions
SELECT entry, predecessor, successor FROM internal.succession WHERE list_contains($draws::INTEGER[], entry);

-- name: frame_rows
SELECT position, {columns} FROM internal.frame_unit
WHERE entry = $entry AND unit IN (SELECT unit FROM wanted);

-- name: units_in_missed_strata
SELECT unit FROM internal.frame_unit WHERE entry = $entry AND stratum IN (SELECT unnest($strata::INTEGER[]));

-- name: distinct_text
SELECT {column} AS value, bool_and(
    CASE WHEN $frame = $entry THEN take_all
    ELSE unit IN (SELECT w.unit FROM internal.own_window w WHERE w.entry = $entry AND w.take_all) END
) AS census
FROM internal.frame_unit WHERE entry = $frame GROUP BY value ORDER BY value;

-- name: on_frame
SELECT unit_id FROM internal.register JOIN internal.frame_unit f USING (unit)
WHERE f.entry = $entry AND unit_id IN (SELECT unit_id FROM wanted);

-- name: described_sample
SELECT * EXCLUDE (sample, position) FROM internal.described_sample WHERE sample = $sample ORDER BY position;

-- name: found_gone
-- Units whose last known status is dead or out of scope.
SELECT unit FROM internal.response
WHERE entry IN (SELECT unnest($responses::INTEGER[])) AND status <> 'nonresponse'
GROUP BY unit HAVING arg_max(status, list_position($responses::INTEGER[], entry)) IN ('dead', 'out_of_scope');

-- name: news_of_closed
WITH heard AS (
    SELECT entry, unit, status IN ('dead', 'out_of_scope') AS closed FROM internal.response
    WHERE entry IN (SELECT unnest($responses::INTEGER[])) AND status <> 'nonresponse'
        AND unit IN (SELECT unit FROM wanted)
)
FROM (FROM heard UNION ALL SELECT entry, unit, false FROM internal.departure)
WHERE unit IN (SELECT unit FROM heard WHERE closed);
