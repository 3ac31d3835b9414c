-- name: occasions
SELECT * FROM occasions WHERE survey = $survey ORDER BY period;

-- name: releases
SELECT release, period, approved_by, reason, recorded_at FROM releases WHERE survey = $survey ORDER BY release DESC;

-- name: warning_counts
SELECT period, count(*) AS warnings FROM findings WHERE survey = $survey AND warning GROUP BY period;

-- name: find_unit
SELECT unit, unit_id, prn, imported FROM internal.register
WHERE ltrim(unit_id, '0') = ltrim($id, '0') ORDER BY unit_id <> $id, unit_id;

-- name: unit_history
WITH own AS (SELECT * FROM internal.current_draw WHERE survey = $survey),
listed AS (
    SELECT f.*, h.label,
        CASE WHEN f.take_all THEN 1 ELSE f.take_some_probability END AS probability,
        h.take_all_count = h.unit_count AS census,
        ((d.settings ->> '$.prn.start')::DOUBLE + f.shift) % 1 AS window_start
    FROM own d
    JOIN (SELECT * EXCLUDE (texts) FROM internal.drawn_unit WHERE unit = $unit) f ON f.entry = d.entry
    JOIN internal.stratum h ON h.entry = d.entry AND h.position = f.stratum
)
SELECT d.period, d.entry, l.label AS stratum, l.size, l.probability, l.window_start, l.take_all, l.forced, l.kept,
    l.ahead, l.census, s.unit IS NOT NULL AS selected, s.take_all AS taken, s.inclusion_probability, s.matched, s.top_up,
    r.status
FROM own d
LEFT JOIN listed l ON l.entry = d.entry
LEFT JOIN (SELECT * FROM internal.sample_unit WHERE unit = $unit) s ON s.entry = d.sample
LEFT JOIN (SELECT * FROM internal.response WHERE unit = $unit) r ON r.entry = d.responses
ORDER BY d.period;

-- name: selected_beside
-- The take-some units that were drawn in this unit's stratum, for each of the survey's periods.
SELECT d.period, r.prn, ((d.settings ->> '$.prn.start')::DOUBLE + f.shift) % 1 AS window_start,
    s.inclusion_probability
FROM internal.current_draw d
JOIN internal.drawn_unit own ON own.entry = d.entry AND own.unit = $unit
JOIN internal.sample_unit s ON s.entry = d.entry AND s.stratum = own.stratum AND NOT s.take_all
JOIN internal.drawn_unit f ON f.entry = d.entry AND f.unit = s.unit
JOIN internal.register r ON r.unit = s.unit
WHERE d.survey = $survey;

-- name: burden
SELECT * FROM unit_burden WHERE unit_id = $id ORDER BY survey;
