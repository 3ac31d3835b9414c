CREATE OR REPLACE VIEW series AS
SELECT d.survey, s.* EXCLUDE (entry, position, place)
FROM internal.series_row s JOIN internal.ledger l USING (entry)
JOIN internal.current_draw d ON (d.survey, d.period) = (l.survey, s.period)
JOIN internal.vintage v ON v.entry = d.vintage_entry AND v.vintage = s.vintage
QUALIFY s.entry = max(s.entry) OVER (PARTITION BY d.survey, s.period, s.place)
ORDER BY d.survey, s.period, s.place;
