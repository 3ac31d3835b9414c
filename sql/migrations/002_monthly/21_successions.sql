-- The units that took over another's PRN and window with this draw.
CREATE TABLE internal.succession (entry INTEGER, position INTEGER, predecessor INTEGER, successor INTEGER);

CREATE VIEW successions AS
SELECT d.survey, d.period, later.unit_id, earlier.unit_id AS predecessor
FROM internal.current_draw d
JOIN internal.succession s ON s.entry = d.entry
JOIN internal.register later ON later.unit = s.successor
JOIN internal.register earlier ON earlier.unit = s.predecessor;
