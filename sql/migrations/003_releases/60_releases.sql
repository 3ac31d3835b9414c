-- What one approval published. `vintages` are entries, one for each period, and `rules` is JSON.
-- The published table has `lengths[i]` rows for `periods[i]`. `method` is the version of the code that made it.
CREATE TABLE internal.release (
    entry INTEGER, position INTEGER,
    number INTEGER, vintages INTEGER[], rules VARCHAR, approved_by VARCHAR, reason VARCHAR, method INTEGER,
    periods VARCHAR[], lengths INTEGER[]
);

-- A release holds only the rows that differ from those that the one before had in their `place` of the period.
CREATE TABLE internal.release_row (
    entry INTEGER, position INTEGER,
    period VARCHAR, place INTEGER, variable VARCHAR, domain VARCHAR, statistic VARCHAR, estimator VARCHAR,
    estimate DOUBLE, standard_error DOUBLE, ci_low DOUBLE, ci_high DOUBLE, note VARCHAR, vintage INTEGER,
    status VARCHAR, cv DOUBLE
);

-- The state of each cell of the periods that a release protected anew. The others keep what they had.
-- tasks/release/disclosure/cells.py describes the columns.
CREATE TABLE internal.release_cell (
    entry INTEGER, position INTEGER,
    period VARCHAR, total VARCHAR, domain VARCHAR, breakdown VARCHAR, value DOUBLE, enterprises INTEGER,
    largest_share DOUBLE, second_share DOUBLE, state VARCHAR, need DOUBLE, cause VARCHAR, was_shown BOOLEAN
);
