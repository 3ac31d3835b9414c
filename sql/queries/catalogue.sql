-- name: latest
SELECT survey = $survey AS own, kind, max(entry) FROM internal.ledger GROUP BY own, kind;

-- name: draws
SELECT entry, l.period, d.number, d.phase, d.previous_draw, d.responses_used, d.next_needs_responses,
    d.supersedes, d.override, d.settings, d.columns, f.file, f.checksum, d.settings_file
FROM internal.draw d JOIN internal.ledger l USING (entry) JOIN internal.input_file f USING (entry)
WHERE l.survey = $survey ORDER BY entry;

-- name: top_ups
SELECT entry, t.draw, t.round, t.responses_used
FROM internal.top_up t JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey ORDER BY entry;

-- name: response_sets
SELECT held.entry, held.draw, held.sample, held.variables, held.response_rate, f.checksum, r.sample
FROM internal.response_set r JOIN internal.ledger l USING (entry) JOIN internal.input_file f USING (entry)
JOIN internal.response_set held ON held.entry = coalesce(r.same_as, r.entry)
WHERE l.survey = $survey ORDER BY r.entry;

-- name: vintages
SELECT entry, v.draw, l.period, v.vintage, v.reason, v.settings, v.samples, v.responses,
    v.method, l.occasio_version, coalesce(v.decisions, []), coalesce(v.rests_on, []), v.fingerprint
FROM internal.vintage v JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey ORDER BY entry;

-- name: decision_sets
WITH held_by AS (
    SELECT d.entry, list(DISTINCT s.entry ORDER BY s.entry) AS samples
    FROM internal.decision d JOIN internal.sample_unit s ON s.unit = d.unit GROUP BY d.entry
)
SELECT coalesce(s.same_as, s.entry) AS held, s.draw, f.checksum,
    held NOT IN (SELECT entry FROM internal.decision),
    coalesce((SELECT samples FROM held_by WHERE held_by.entry = coalesce(s.same_as, s.entry)), [])
FROM internal.decision_set s JOIN internal.ledger l USING (entry) JOIN internal.input_file f USING (entry)
WHERE l.survey = $survey ORDER BY s.entry;

-- name: early_lists
SELECT entry, e.draw FROM internal.early_list e JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey ORDER BY entry;

-- name: approvals
SELECT entry, a.vintage, a.approved_by, a.needed_review
FROM internal.approval a JOIN internal.ledger l USING (entry)
WHERE l.survey = $survey ORDER BY entry;

-- name: neighbours
SELECT entry, coalesce(d.first_day, parent.first_day)
FROM internal.ledger l
LEFT JOIN internal.draw d USING (entry)
LEFT JOIN (SELECT t.entry, p.first_day FROM internal.top_up t JOIN internal.draw p ON p.entry = t.draw) parent
    USING (entry)
WHERE l.survey <> $survey AND l.kind IN ('draw', 'top-up') ORDER BY entry;

-- name: seed
SELECT seed FROM internal.seed;

-- name: releases
SELECT entry, period, number, vintages, rules, method, inputs, coalesce(protected, []) FROM internal.every_release
LEFT JOIN (SELECT entry, list(DISTINCT period ORDER BY period) AS protected FROM internal.release_cell GROUP BY entry) USING (entry)
WHERE survey = $survey ORDER BY entry;
