-- Someone's word that a vintage may be published. `vintage` is the entry that holds it.
CREATE TABLE internal.approval (
    entry INTEGER, position INTEGER,
    vintage INTEGER, approved_by VARCHAR, reason VARCHAR, needed_review BOOLEAN
);

CREATE VIEW approvals AS
SELECT l.survey, l.period, v.vintage, a.approved_by, a.reason, a.needed_review,
    a.entry = max(a.entry) OVER (PARTITION BY l.survey, l.period) AS published, l.recorded_at
FROM internal.approval a
JOIN internal.ledger l USING (entry)
JOIN internal.vintage v ON v.entry = a.vintage
ORDER BY a.entry;
