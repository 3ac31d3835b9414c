-- Before format 3, each transaction of approvals published the series of the approved vintages as it was.
-- Such a release has no entry of its own, and goes by that of its last approval.
CREATE OR REPLACE VIEW internal.early_release AS
WITH approval AS (
    SELECT * FROM internal.approval JOIN internal.ledger USING (entry)
    ANTI JOIN (FROM internal.ledger WHERE kind = 'release') USING (survey, recorded_at)
), given AS (
    SELECT survey, max(entry) AS entry, max(approved_by) AS approved_by, max(reason) AS reason
    FROM approval GROUP BY survey, recorded_at
), standing AS (
    SELECT g.entry, a.period, max(a.vintage) AS vintage
    FROM given g JOIN approval a ON a.survey = g.survey AND a.entry <= g.entry GROUP BY ALL
), on_one_scale AS (
    SELECT s.* FROM standing s LEFT JOIN internal.price_chain c ON c.entry = s.vintage
    QUALIFY c.scale IS NULL OR c.scale = arg_max(c.scale, c.entry) OVER (PARTITION BY s.entry)
)
SELECT entry, row_number() OVER (PARTITION BY survey ORDER BY entry)::INTEGER AS number, vintages,
    approved_by, reason
FROM given JOIN (SELECT entry, list(vintage ORDER BY period) AS vintages FROM on_one_scale GROUP BY entry) USING (entry);

CREATE OR REPLACE VIEW internal.every_release AS
SELECT l.survey, l.period, l.recorded_at, l.occasio_version, r.*
FROM (
    SELECT entry, number, vintages, approved_by, reason, rules, method FROM internal.release
    UNION ALL SELECT entry, number, vintages, approved_by, reason, '{}', NULL FROM internal.early_release
) r JOIN internal.ledger l USING (entry);

CREATE OR REPLACE VIEW releases AS
SELECT survey, period, number AS release, approved_by, reason, rules,
    entry = max(entry) OVER (PARTITION BY survey) AS published, recorded_at, occasio_version
FROM internal.every_release ORDER BY entry;

-- The table of every stored release: in each place, the row that was stored last by then.
CREATE OR REPLACE VIEW internal.released_row AS
WITH stored AS (
    SELECT l.survey, w.*, lead(entry) OVER (PARTITION BY l.survey, w.period, w.place ORDER BY entry) AS replaced_by
    FROM internal.release_row w JOIN internal.ledger l USING (entry)
), part AS (
    SELECT entry, l.survey, r.number, unnest(r.periods) AS period, unnest(r.lengths) AS length
    FROM internal.release r JOIN internal.ledger l USING (entry)
)
SELECT s.* EXCLUDE (entry, position, replaced_by), p.number AS release
FROM part p JOIN stored s USING (survey, period)
WHERE s.place < p.length AND s.entry <= p.entry AND (s.replaced_by IS NULL OR s.replaced_by > p.entry);

CREATE OR REPLACE VIEW released_figures AS
SELECT * EXCLUDE (place) FROM internal.released_row
UNION ALL
SELECT s.*, NULL,
    CASE WHEN regexp_matches(s.statistic, '^level$|_total$|_mean$') THEN s.standard_error / nullif(abs(s.estimate), 0) END,
    r.number
FROM internal.early_release r, LATERAL (FROM internal.series_of(r.vintages)) s;
