-- An atom is a set of units that share their domain in every breakdown. It has no row for a breakdown that
-- leaves it out.
CREATE TABLE internal.atom (entry INTEGER, position INTEGER, atom INTEGER, breakdown VARCHAR, domain VARCHAR);

-- Each unit's terms in a vintage's levels. sql/contributions.py describes the columns.
CREATE TABLE internal.contribution (
    entry INTEGER, position INTEGER,
    variable VARCHAR, unit INTEGER, atom INTEGER, status VARCHAR, born BOOLEAN, weight DOUBLE,
    value DOUBLE, taken_off DOUBLE, composite DOUBLE,
    denominator DOUBLE, denominator_taken_off DOUBLE, denominator_composite DOUBLE
);
