-- name: lanes
-- Of the store's other surveys that rotate by PRN, as they last drew.
SELECT survey, (settings ->> '$.prn.start')::DOUBLE AS start,
    coalesce((settings ->> '$.prn.share')::DOUBLE, 1) AS share
FROM (SELECT survey, arg_max(settings, entry) AS settings FROM internal.current_draw GROUP BY survey)
WHERE survey <> $survey AND (settings ->> '$.rotation.scheme') = 'prn' ORDER BY survey;

-- name: successions
SELECT period, unit_id, predecessor FROM successions
WHERE survey = $survey AND $id IN (unit_id, predecessor) ORDER BY period;

-- name: overlap
-- With the samples of other surveys whose periods share a day with this one. Summing the other survey's
-- probabilities over this sample gives what it would have shared had it been drawn independently.
WITH others AS (
    SELECT survey, period, entry, sample, (settings ->> '$.prn.start')::DOUBLE AS start,
        coalesce((settings ->> '$.prn.share')::DOUBLE, 1) AS share
    FROM internal.current_draw WHERE survey <> $survey AND first_day <= $last_day AND last_day >= $first_day
), own AS (
    SELECT unit, take_all FROM internal.sample_unit WHERE entry = $sample
), by_chance AS (
    SELECT f.entry, sum(f.take_some_probability ORDER BY f.position) AS independent
    FROM internal.drawn_unit f
    WHERE f.entry IN (SELECT entry FROM others) AND NOT f.take_all
        AND f.unit IN (SELECT unit FROM own WHERE NOT take_all)
    GROUP BY f.entry
)
SELECT o.survey, o.period, o.start, o.share, coalesce(c.independent, 0) AS independent,
    count(*) AS sample_size, count(own.unit) AS shared,
    count(own.unit) FILTER (NOT own.take_all AND NOT theirs.take_all) AS shared_take_some
FROM others o JOIN internal.sample_unit theirs ON theirs.entry = o.sample
LEFT JOIN own USING (unit) LEFT JOIN by_chance c ON c.entry = o.entry
GROUP BY ALL ORDER BY o.survey, o.period;

-- name: surveys
SELECT DISTINCT survey FROM internal.current_draw ORDER BY survey;
