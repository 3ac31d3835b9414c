-- For each group that a variable was calibrated in: its take-some units' total, and the range of their g-weights.
CREATE TABLE internal.calibration (
    entry INTEGER, position INTEGER,
    variable VARCHAR, total VARCHAR, breakdown VARCHAR, domain VARCHAR, respondents INTEGER,
    frame_total DOUBLE, weighted_total DOUBLE, min_g DOUBLE, max_g DOUBLE, missed BOOLEAN
);

-- Null unless the probabilities follow a power of the size: that power, and the sum of the size to it.
ALTER TABLE internal.stratum ADD COLUMN size_power DOUBLE;
ALTER TABLE internal.stratum ADD COLUMN take_some_measure DOUBLE;
