CREATE OR REPLACE VIEW calibration AS
SELECT d.survey, d.period, c.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.calibration c ON c.entry = d.vintage_entry;
