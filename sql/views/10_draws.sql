-- These files are run after each migration. The views outside `internal` are public: see docs/reference/store.md.
CREATE OR REPLACE VIEW internal.current_draw AS
SELECT l.survey, l.period, l.recorded_at, l.occasio_version, d.*,
    coalesce((SELECT max(t.entry) FROM internal.top_up t WHERE t.draw = d.entry), d.entry) AS sample,
    (SELECT arg_max(coalesce(r.same_as, r.entry), r.entry)
     FROM internal.response_set r WHERE r.draw = d.entry) AS responses,
    (SELECT max(v.entry) FROM internal.vintage v WHERE v.draw = d.entry) AS vintage_entry
FROM internal.draw d JOIN internal.ledger l USING (entry)
WHERE d.entry NOT IN (SELECT supersedes FROM internal.draw WHERE supersedes IS NOT NULL);

-- Every draw's frame, whether it stored it or shares it. sql/shared_frames.py reads it by the same rule.
-- A window that is ahead waits for two thirds of each rotation, until it is no longer.
CREATE OR REPLACE VIEW internal.drawn_unit AS
SELECT d.entry, f.position, f.unit, f.stratum, f.size, f.size_adjusted, f.forced, f.kept, f.texts,
    CASE WHEN h.size_power IS NULL THEN f.size ELSE f.size ** h.size_power END AS measure,
    h.take_some_n / coalesce(h.take_some_measure, h.take_some_size) * measure AS take_some_probability,
    least(coalesce(f.ahead, 0), 2 / 3 * h.travel * measure) AS waited,
    CASE WHEN s.frame IS NULL THEN f.take_all ELSE coalesce(w.take_all, false) END AS take_all,
    CASE WHEN s.frame IS NULL THEN f.shift
        ELSE coalesce(w.shift, (f.shift + h.travel * measure - waited) % s.share)
    END AS shift,
    CASE WHEN s.frame IS NULL THEN f.ahead ELSE coalesce(w.ahead, f.ahead - waited) END AS ahead
FROM internal.draw d
LEFT JOIN internal.shared_frame s ON s.entry = d.entry
JOIN (SELECT *, list_value(*COLUMNS('^text_\d+$')) AS texts FROM internal.frame_unit) f
    ON f.entry = coalesce(s.frame, d.entry)
JOIN internal.stratum h ON h.entry = d.entry AND h.position = f.stratum
LEFT JOIN internal.own_window w ON w.entry = d.entry AND w.unit = f.unit;

CREATE OR REPLACE VIEW internal.described_sample AS
SELECT s.entry AS sample, s.position, s.unit, r.unit_id, h.label AS stratum,
    CASE WHEN s.take_all THEN h.label || '/take-all' ELSE h.label END AS design_stratum,
    s.size, r.prn, s.inclusion_probability, s.weight, s.take_all,
    CASE WHEN s.matched THEN 'matched' ELSE 'unmatched' END AS rotation, s.top_up
FROM internal.sample_unit s
LEFT JOIN internal.top_up t ON t.entry = s.entry
JOIN internal.stratum h ON h.entry = coalesce(t.draw, s.entry) AND h.position = s.stratum
JOIN internal.register r ON r.unit = s.unit;

CREATE OR REPLACE VIEW prns AS
SELECT r.unit_id, r.prn, r.imported, l.survey AS first_survey, l.period AS first_period
FROM internal.register r JOIN internal.ledger l USING (entry);

CREATE OR REPLACE VIEW draws AS
SELECT l.survey, l.period, d.entry AS draw,
    d.entry NOT IN (SELECT entry FROM internal.current_draw) AS superseded,
    d.reason, d.override, f.file, f.checksum, d.settings, l.recorded_at, l.occasio_version
FROM internal.draw d JOIN internal.ledger l USING (entry) JOIN internal.input_file f USING (entry);

CREATE OR REPLACE VIEW input_files AS
SELECT l.survey, l.period, CASE l.kind WHEN 'draw' THEN 'frame' ELSE l.kind END AS kind,
    d.draw, d.superseded, f.file, f.checksum, f.detected, l.recorded_at
FROM internal.input_file f JOIN internal.ledger l USING (entry)
LEFT JOIN internal.response_set r USING (entry)
LEFT JOIN internal.decision_set s USING (entry)
JOIN main.draws d ON d.draw = coalesce(r.draw, s.draw, entry);

CREATE OR REPLACE VIEW strata AS
SELECT d.survey, d.period, h.label AS stratum, h.unit_count AS units, h.total_size,
    h.take_all_count + h.take_some_n AS planned,
    count(s.unit) AS sample_size,
    count(s.unit) FILTER (s.take_all) AS take_all,
    count(s.unit) FILTER (s.matched) AS matched,
    count(s.unit) FILTER (NOT s.matched) AS unmatched,
    count(s.unit) FILTER (s.top_up > 0) AS topped_up,
    h.shortfall
FROM internal.current_draw d
JOIN internal.stratum h ON h.entry = d.entry
LEFT JOIN internal.sample_unit s ON s.entry = d.sample AND s.stratum = h.position
GROUP BY ALL;

CREATE OR REPLACE VIEW occasions AS
SELECT d.survey, d.period, d.number + 1 AS occasion, d.phase,
    d.settings ->> '$.design.method' AS method, d.settings ->> '$.rotation.scheme' AS scheme,
    h.units, h.total_size, d.births, d.deaths, d.returns, d.stratum_moves,
    h.sample_size, h.take_all, h.matched, h.unmatched,
    d.retained / nullif(d.previous_take_some, 0) AS overlap,
    r.response_rate, v.vintage, d.recorded_at AS drawn_at
FROM internal.current_draw d
JOIN (
    SELECT survey, period, sum(units)::BIGINT AS units, sum(total_size ORDER BY stratum) AS total_size,
        sum(sample_size)::BIGINT AS sample_size, sum(take_all)::BIGINT AS take_all,
        sum(matched)::BIGINT AS matched, sum(unmatched)::BIGINT AS unmatched
    FROM strata GROUP BY ALL
) h USING (survey, period)
LEFT JOIN internal.response_set r ON r.entry = d.responses
LEFT JOIN internal.vintage v ON v.entry = d.vintage_entry;

CREATE OR REPLACE VIEW frames AS
SELECT d.survey, d.period, r.unit_id, h.label AS stratum, f.size, f.size_adjusted, r.prn,
    ((d.settings ->> '$.prn.start')::DOUBLE + f.shift) % 1 AS window_start,
    CASE WHEN f.take_all THEN 1 ELSE f.take_some_probability END AS planned_probability,
    f.take_all, f.forced, f.kept,
    map(d.columns, list_slice(f.texts, 1, len(d.columns))) AS columns
FROM internal.current_draw d
JOIN internal.drawn_unit f ON f.entry = d.entry
JOIN internal.stratum h ON h.entry = d.entry AND h.position = f.stratum
JOIN internal.register r ON r.unit = f.unit;

CREATE OR REPLACE VIEW successions AS
SELECT d.survey, d.period, later.unit_id, earlier.unit_id AS predecessor
FROM internal.current_draw d
JOIN internal.succession s ON s.entry = d.entry
JOIN internal.register later ON later.unit = s.successor
JOIN internal.register earlier ON earlier.unit = s.predecessor;

CREATE OR REPLACE VIEW samples AS
SELECT d.survey, d.period, s.* EXCLUDE (sample, position, unit)
FROM internal.current_draw d JOIN internal.described_sample s USING (sample);

CREATE OR REPLACE VIEW drawn_samples AS
SELECT d.survey, d.period, d.draw, d.superseded, s.* EXCLUDE (sample, position, unit, top_up)
FROM draws d JOIN internal.described_sample s ON s.sample = d.draw;

CREATE OR REPLACE VIEW survey_overlap AS
SELECT a.survey, a.period, b.survey AS other_survey, b.period AS other_period,
    count(*) AS sample_size,
    count(y.unit) AS shared,
    count(y.unit) FILTER (NOT x.take_all AND NOT y.take_all) AS shared_take_some
FROM internal.current_draw a
JOIN internal.current_draw b ON b.survey <> a.survey AND b.first_day <= a.last_day AND a.first_day <= b.last_day
JOIN internal.sample_unit x ON x.entry = a.sample
LEFT JOIN internal.sample_unit y ON y.entry = b.sample AND y.unit = x.unit
GROUP BY ALL;

-- A spell is a run of consecutive occasions, along which number minus rank stays the same.
CREATE OR REPLACE VIEW unit_burden AS
WITH selected AS (
    SELECT d.survey, d.period, d.number, s.unit,
        d.number - row_number() OVER (PARTITION BY d.survey, s.unit ORDER BY d.number) AS spell
    FROM internal.current_draw d JOIN internal.sample_unit s ON s.entry = d.sample
), marked AS (
    SELECT *, spell = max(spell) OVER (PARTITION BY survey, unit) AS in_last_spell FROM selected
), latest AS (
    SELECT survey, max(number) AS latest FROM internal.current_draw GROUP BY survey
)
SELECT survey, unit_id, count(*) AS times_selected, max(period) AS last_selected,
    CASE WHEN max(number) = max(latest) THEN count(*) FILTER (in_last_spell) ELSE 0 END AS current_spell,
    max(latest) - max(number) AS rest
FROM marked JOIN latest USING (survey) JOIN internal.register USING (unit)
GROUP BY survey, unit_id;
