CREATE OR REPLACE VIEW birth_links AS
SELECT r.survey, b.period, r.number AS release, b.factor, f.factor AS frame_factor
FROM internal.every_release r JOIN internal.birth_link b USING (entry)
LEFT JOIN internal.frame_renewal f ON f.entry = b.entry AND f.period = b.period;

CREATE OR REPLACE VIEW benchmarks AS
SELECT r.survey, b.year AS period, r.number AS release, b.variable, b.domain, b.benchmark, b.surveyed
FROM internal.every_release r JOIN internal.benchmark_year b USING (entry);

CREATE OR REPLACE VIEW seasonal_adjustments AS
SELECT r.survey, r.period, r.number AS release, s.* EXCLUDE (entry, position, levels, seasonally, for_calendar)
FROM internal.every_release r JOIN internal.seasonal_fit s USING (entry);

CREATE OR REPLACE VIEW release_revisions AS
SELECT r.survey, v.period, r.number AS release, v.variable, v.cause, v.figures, v.overall_percent
FROM internal.every_release r JOIN internal.release_revision v USING (entry);
