-- Under rotation.rest: how far a window is ahead of its rotation, and how far its front edge had reached.
ALTER TABLE internal.frame_unit ADD COLUMN ahead DOUBLE;
ALTER TABLE internal.departure ADD COLUMN ahead DOUBLE;
ALTER TABLE internal.departure ADD COLUMN reach DOUBLE;

-- A draw from a frame that an earlier draw stored has no rows in frame_unit. `frame` is that draw's entry.
CREATE TABLE internal.shared_frame (entry INTEGER, position INTEGER, frame INTEGER, share DOUBLE);

-- On a shared frame: how far a window has rotated since the frame was stored, per unit of size.
ALTER TABLE internal.stratum ADD COLUMN travel DOUBLE;

-- On a shared frame: the take-all units, and any other whose window does not follow from `travel`.
CREATE TABLE internal.own_window (
    entry INTEGER, position INTEGER,
    unit INTEGER, shift DOUBLE, ahead DOUBLE, take_all BOOLEAN
);

-- Every draw's frame, whether it stored it or shares it. sql/shared_frames.py reads it by the same rule.
-- A window that is ahead waits for two thirds of each rotation, until it is no longer.
CREATE VIEW internal.drawn_unit AS
SELECT d.entry, f.position, f.unit, f.stratum, f.size, f.size_adjusted, f.forced, f.kept, f.texts,
    least(coalesce(f.ahead, 0), 2 / 3 * h.travel * f.size) AS waited,
    CASE WHEN s.frame IS NULL THEN f.take_all ELSE coalesce(w.take_all, false) END AS take_all,
    CASE WHEN s.frame IS NULL THEN f.shift
        ELSE coalesce(w.shift, (f.shift + h.travel * f.size - waited) % s.share)
    END AS shift,
    CASE WHEN s.frame IS NULL THEN f.ahead ELSE coalesce(w.ahead, f.ahead - waited) END AS ahead
FROM internal.draw d
LEFT JOIN internal.shared_frame s ON s.entry = d.entry
JOIN (SELECT *, list_value(*COLUMNS('^text_\d+$')) AS texts FROM internal.frame_unit) f
    ON f.entry = coalesce(s.frame, d.entry)
JOIN internal.stratum h ON h.entry = d.entry AND h.position = f.stratum
LEFT JOIN internal.own_window w ON w.entry = d.entry AND w.unit = f.unit;

CREATE OR REPLACE VIEW frames AS
SELECT d.survey, d.period, r.unit_id, h.label AS stratum, f.size, f.size_adjusted, r.prn,
    ((d.settings ->> '$.prn.start')::DOUBLE + f.shift) % 1 AS window_start,
    CASE WHEN f.take_all THEN 1 ELSE h.take_some_n / h.take_some_size * f.size END AS planned_probability,
    f.take_all, f.forced, f.kept,
    map(d.columns, list_slice(f.texts, 1, len(d.columns))) AS columns
FROM internal.current_draw d
JOIN internal.drawn_unit f ON f.entry = d.entry
JOIN internal.stratum h ON h.entry = d.entry AND h.position = f.stratum
JOIN internal.register r ON r.unit = f.unit;
