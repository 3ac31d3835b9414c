-- name: chain
SELECT entry, l.period, c.follows, c.anchor, c.basket, c.linked, c.depths, c.fingerprint, c.scale,
    c.weights_file, c.weights_checksum
FROM internal.price_chain c JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey AND entry <= $last ORDER BY entry;
