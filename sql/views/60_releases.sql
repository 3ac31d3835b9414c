CREATE OR REPLACE VIEW internal.every_release AS
SELECT l.survey, l.period, l.recorded_at, l.occasio_version, r.* FROM internal.release r JOIN internal.ledger l USING (entry);

CREATE OR REPLACE VIEW releases AS
SELECT survey, period, number AS release, approved_by, reason, rules,
    entry = max(entry) OVER (PARTITION BY survey) AS published, recorded_at, occasio_version
FROM internal.every_release ORDER BY entry;

-- The table of every release: in each place, the row that was stored last by then.
CREATE OR REPLACE VIEW released_figures AS
WITH stored AS (
    SELECT l.survey, w.*, lead(entry) OVER (PARTITION BY l.survey, w.period, w.place ORDER BY entry) AS replaced_by
    FROM internal.release_row w JOIN internal.ledger l USING (entry)
), part AS (
    SELECT entry, l.survey, r.number, unnest(r.periods) AS period, unnest(r.lengths) AS length
    FROM internal.release r JOIN internal.ledger l USING (entry)
)
SELECT s.* EXCLUDE (entry, position, place, replaced_by), p.number AS release
FROM part p JOIN stored s USING (survey, period)
WHERE s.place < p.length AND s.entry <= p.entry AND (s.replaced_by IS NULL OR s.replaced_by > p.entry);
