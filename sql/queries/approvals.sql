-- name: doubts
SELECT entry, list(f.text ORDER BY f.position) AS doubts
FROM internal.finding f JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey AND l.kind = 'vintage' AND f.topic = $topic AND entry <= $last GROUP BY entry;

-- name: levels
SELECT variable, estimate, standard_error FROM internal.estimate
WHERE entry = $vintage AND domain = 'all' AND statistic = 'level' AND estimator = $estimator;
