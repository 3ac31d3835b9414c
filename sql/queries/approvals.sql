-- name: doubts
SELECT entry, list(f.text ORDER BY f.position) AS doubts
FROM internal.finding f JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey AND l.kind = 'vintage' AND f.topic = $topic AND entry <= $last GROUP BY entry;
