-- Format 1. Everything is appended in entries: one draw, top-up, set of responses or vintage each.
-- Every table starts with the entry that wrote the row and the row's position in it.
-- There are no keys, since an index makes a large insert six times slower. Seals guard the rows instead.
CREATE SCHEMA internal;

CREATE TABLE internal.format (version INTEGER NOT NULL);

CREATE TABLE internal.ledger (
    entry INTEGER, position INTEGER,
    kind VARCHAR, survey VARCHAR, period VARCHAR, recorded_at TIMESTAMP, occasio_version VARCHAR
);

CREATE TABLE internal.seal (entry INTEGER, table_name VARCHAR, columns VARCHAR[], digest VARCHAR);

CREATE TABLE internal.seed (entry INTEGER, position INTEGER, seed VARCHAR);

-- `unit` counts from 0 in the order of registration, and stands for the unit in all other tables.
CREATE TABLE internal.register (
    entry INTEGER, position INTEGER,
    unit INTEGER, unit_id VARCHAR, prn DOUBLE, imported BOOLEAN
);

CREATE TABLE internal.input_file (
    entry INTEGER, position INTEGER,
    file VARCHAR, checksum VARCHAR, detected VARCHAR
);

CREATE TABLE internal.finding (
    entry INTEGER, position INTEGER,
    topic VARCHAR, text VARCHAR, warning BOOLEAN
);

CREATE TABLE internal.draw (
    entry INTEGER, position INTEGER,
    first_day DATE, last_day DATE, number INTEGER, phase INTEGER,
    previous_draw INTEGER, responses_used INTEGER, next_needs_responses BOOLEAN,
    supersedes INTEGER, reason VARCHAR, override VARCHAR,
    settings VARCHAR, settings_file VARCHAR, columns VARCHAR[],
    births INTEGER, deaths INTEGER, returns INTEGER, stratum_moves INTEGER,
    previous_take_some INTEGER, retained INTEGER
);

-- `position` is the stratum's code in this draw.
CREATE TABLE internal.stratum (
    entry INTEGER, position INTEGER,
    label VARCHAR, unit_count INTEGER, total_size DOUBLE, take_all_count INTEGER,
    take_some_n INTEGER, take_some_size DOUBLE, shortfall INTEGER
);

-- In the order of the unit ids. The frame's other columns, named in draw.columns, are text_1, text_2
-- and so on, which are added when a frame needs them. A unit's window starts at prn.start + shift.
CREATE TABLE internal.frame_unit (
    entry INTEGER, position INTEGER,
    unit INTEGER, stratum INTEGER, size DOUBLE, shift DOUBLE,
    size_adjusted BOOLEAN, forced BOOLEAN, kept BOOLEAN, take_all BOOLEAN,
    text_1 VARCHAR
);

-- Units that left with this draw, and the shift that they take up if they return.
CREATE TABLE internal.departure (entry INTEGER, position INTEGER, unit INTEGER, shift DOUBLE);

-- A draw writes its sample; a top-up writes the whole sample again, enlarged.
CREATE TABLE internal.sample_unit (
    entry INTEGER, position INTEGER,
    unit INTEGER, stratum INTEGER, size DOUBLE, inclusion_probability DOUBLE, weight DOUBLE,
    take_all BOOLEAN, matched BOOLEAN, top_up INTEGER
);

CREATE TABLE internal.selection (
    entry INTEGER, position INTEGER,
    unit INTEGER, part INTEGER, stratum INTEGER, weight DOUBLE, detail DOUBLE[]
);

CREATE TABLE internal.top_up (
    entry INTEGER, position INTEGER,
    draw INTEGER, round INTEGER, responses_used INTEGER, stretch DOUBLE[]
);

-- A file that brings no new answers points to the entry that holds them.
CREATE TABLE internal.response_set (
    entry INTEGER, position INTEGER,
    draw INTEGER, sample INTEGER, same_as INTEGER, variables VARCHAR[], response_rate DOUBLE
);

CREATE TABLE internal.response (
    entry INTEGER, position INTEGER,
    unit INTEGER, status VARCHAR, answers DOUBLE[]
);

-- `samples` and `responses` list the entries used, one of each for every occasion in the window.
CREATE TABLE internal.vintage (
    entry INTEGER, position INTEGER,
    draw INTEGER, vintage INTEGER, reason VARCHAR, settings VARCHAR, samples INTEGER[], responses INTEGER[]
);

CREATE TABLE internal.estimate (
    entry INTEGER, position INTEGER,
    variable VARCHAR, domain VARCHAR, statistic VARCHAR, estimator VARCHAR,
    estimate DOUBLE, standard_error DOUBLE, ci_low DOUBLE, ci_high DOUBLE, note VARCHAR
);

CREATE TABLE internal.parameter (
    entry INTEGER, position INTEGER,
    variable VARCHAR, parameter VARCHAR, value DOUBLE
);

CREATE TABLE internal.response_rate (
    entry INTEGER, position INTEGER,
    variable VARCHAR, sampled INTEGER, responded INTEGER, out_of_scope INTEGER, imputed INTEGER,
    response_rate DOUBLE, weighted_response_rate DOUBLE, imputed_share DOUBLE
);

CREATE TABLE internal.imputation (
    entry INTEGER, position INTEGER,
    variable VARCHAR, unit INTEGER, value DOUBLE, imputed_from VARCHAR
);

CREATE TABLE internal.influence (
    entry INTEGER, position INTEGER,
    variable VARCHAR, domain VARCHAR, unit INTEGER,
    value DOUBLE, typical_value DOUBLE, previous_value DOUBLE, weight DOUBLE, effect_percent DOUBLE,
    suspect BOOLEAN
);

CREATE VIEW internal.current_draw AS
SELECT l.survey, l.period, l.recorded_at, l.occasio_version, d.*,
    coalesce((SELECT max(t.entry) FROM internal.top_up t WHERE t.draw = d.entry), d.entry) AS sample,
    (SELECT arg_max(coalesce(r.same_as, r.entry), r.entry)
     FROM internal.response_set r WHERE r.draw = d.entry) AS responses,
    (SELECT max(v.entry) FROM internal.vintage v WHERE v.draw = d.entry) AS vintage_entry
FROM internal.draw d JOIN internal.ledger l USING (entry)
WHERE d.entry NOT IN (SELECT supersedes FROM internal.draw WHERE supersedes IS NOT NULL);

-- The views below are public: docs/store.md describes them.

CREATE VIEW prns AS
SELECT r.unit_id, r.prn, r.imported, l.survey AS first_survey, l.period AS first_period
FROM internal.register r JOIN internal.ledger l USING (entry);

CREATE VIEW draws AS
SELECT l.survey, l.period, d.entry AS draw,
    d.entry NOT IN (SELECT entry FROM internal.current_draw) AS superseded,
    d.reason, d.override, f.file, f.checksum, d.settings, l.recorded_at, l.occasio_version
FROM internal.draw d JOIN internal.ledger l USING (entry) JOIN internal.input_file f USING (entry);

CREATE VIEW input_files AS
SELECT l.survey, l.period, CASE l.kind WHEN 'draw' THEN 'frame' ELSE l.kind END AS kind,
    d.draw, d.superseded, f.file, f.checksum, f.detected, l.recorded_at
FROM internal.input_file f JOIN internal.ledger l USING (entry)
LEFT JOIN internal.response_set r USING (entry)
JOIN draws d ON d.draw = coalesce(r.draw, entry);

CREATE VIEW strata AS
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

CREATE VIEW occasions AS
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

CREATE VIEW frames AS
SELECT d.survey, d.period, r.unit_id, h.label AS stratum, f.size, f.size_adjusted, r.prn,
    ((d.settings ->> '$.prn.start')::DOUBLE + f.shift) % 1 AS window_start,
    CASE WHEN f.take_all THEN 1 ELSE h.take_some_n / h.take_some_size * f.size END AS planned_probability,
    f.take_all, f.forced, f.kept,
    map(d.columns, list_slice(f.texts, 1, len(d.columns))) AS columns
FROM internal.current_draw d
JOIN (SELECT *, list_value(*COLUMNS('^text_\d+$')) AS texts FROM internal.frame_unit) f ON f.entry = d.entry
JOIN internal.stratum h ON h.entry = d.entry AND h.position = f.stratum
JOIN internal.register r ON r.unit = f.unit;

CREATE VIEW internal.described_sample AS
SELECT s.entry AS sample, s.position, s.unit, r.unit_id, h.label AS stratum,
    CASE WHEN s.take_all THEN h.label || '/take-all' ELSE h.label END AS design_stratum,
    s.size, r.prn, s.inclusion_probability, s.weight, s.take_all,
    CASE WHEN s.matched THEN 'matched' ELSE 'unmatched' END AS rotation, s.top_up
FROM internal.sample_unit s
LEFT JOIN internal.top_up t ON t.entry = s.entry
JOIN internal.stratum h ON h.entry = coalesce(t.draw, s.entry) AND h.position = s.stratum
JOIN internal.register r ON r.unit = s.unit;

CREATE VIEW samples AS
SELECT d.survey, d.period, s.* EXCLUDE (sample, position, unit)
FROM internal.current_draw d JOIN internal.described_sample s USING (sample);

CREATE VIEW drawn_samples AS
SELECT d.survey, d.period, d.draw, d.superseded, s.* EXCLUDE (sample, position, unit, top_up)
FROM draws d JOIN internal.described_sample s ON s.sample = d.draw;

CREATE VIEW responses AS
SELECT d.survey, d.period, u.unit_id, r.status, unnest(s.variables) AS variable, unnest(r.answers) AS value
FROM internal.current_draw d
JOIN internal.response_set s ON s.entry = d.responses
JOIN internal.response r ON r.entry = d.responses
JOIN internal.register u ON u.unit = r.unit;

CREATE VIEW published_responses AS
SELECT d.survey, d.period, v.vintage, s.unit_id, s.stratum, s.weight, s.take_all, r.status,
    unnest(h.variables) AS variable, unnest(r.answers) AS value
FROM internal.current_draw d
JOIN internal.vintage v ON v.entry = d.vintage_entry
JOIN internal.response_set h ON h.entry = v.responses[-1]
JOIN internal.response r ON r.entry = h.entry
JOIN internal.described_sample s ON s.sample = h.sample AND s.unit = r.unit;

CREATE VIEW estimate_vintages AS
SELECT l.survey, l.period, v.draw, d.superseded, v.vintage, v.reason, l.recorded_at, e.* EXCLUDE (entry, position)
FROM internal.vintage v JOIN internal.ledger l USING (entry) JOIN internal.estimate e USING (entry)
JOIN draws d ON d.draw = v.draw;

CREATE VIEW estimates AS
SELECT d.survey, d.period, e.* EXCLUDE (entry, position), v.vintage
FROM internal.current_draw d
JOIN internal.vintage v ON v.entry = d.vintage_entry
JOIN internal.estimate e ON e.entry = d.vintage_entry;

CREATE VIEW response_rates AS
SELECT d.survey, d.period, r.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.response_rate r ON r.entry = d.vintage_entry;

CREATE VIEW parameters AS
SELECT d.survey, d.period, p.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.parameter p ON p.entry = d.vintage_entry;

CREATE VIEW imputations AS
SELECT d.survey, d.period, i.variable, r.unit_id, i.value, i.imputed_from
FROM internal.current_draw d
JOIN internal.imputation i ON i.entry = d.vintage_entry
JOIN internal.register r ON r.unit = i.unit;

CREATE VIEW findings AS
SELECT d.survey, d.period, l.kind AS stage, f.topic, f.text, f.warning
FROM internal.current_draw d
JOIN internal.finding f ON f.entry IN (d.entry, d.sample, d.responses, d.vintage_entry)
JOIN internal.ledger l ON l.entry = f.entry
ORDER BY d.survey, d.period, f.entry, f.position;

CREATE VIEW survey_overlap AS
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
CREATE VIEW unit_burden AS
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
