-- What a release keeps of its adjustments, so that it can be made again without their files or X-13.

-- The files of `benchmarks` and `history`. `held_by` is the earlier release that has the same figures, if any.
CREATE TABLE internal.outside_file (
    entry INTEGER, position INTEGER,
    setting VARCHAR, file VARCHAR, held_by INTEGER
);
CREATE TABLE internal.outside_figure (
    entry INTEGER, position INTEGER,
    period VARCHAR, variable VARCHAR, domain VARCHAR, value DOUBLE, setting VARCHAR
);

-- The birth factor k of each new frame; null if it has no unit in common with the old.
CREATE TABLE internal.frame_renewal (
    entry INTEGER, position INTEGER,
    period VARCHAR, old_draw INTEGER, new_draw INTEGER, factor DOUBLE
);
-- What each period's totals were multiplied by for births.
CREATE TABLE internal.birth_link (entry INTEGER, position INTEGER, period VARCHAR, factor DOUBLE);

-- The benchmarks that were met, each with the year's figure before it was.
CREATE TABLE internal.benchmark_year (
    entry INTEGER, position INTEGER,
    year VARCHAR, variable VARCHAR, domain VARCHAR, benchmark DOUBLE, surveyed DOUBLE
);

-- A run of X-13 on one series: either its `failure`, or its adjusted levels from `first_period` on.
CREATE TABLE internal.seasonal_fit (
    entry INTEGER, position INTEGER,
    variable VARCHAR, domain VARCHAR, first_period VARCHAR, specification VARCHAR, program VARCHAR,
    failure VARCHAR, m7 DOUBLE, seasonally DOUBLE[], for_calendar DOUBLE[]
);

-- How many of a period's published figures a cause moved, and the whole revision of the overall one.
CREATE TABLE internal.release_revision (
    entry INTEGER, position INTEGER,
    cause VARCHAR, variable VARCHAR, period VARCHAR, figures INTEGER, overall_percent DOUBLE
);
