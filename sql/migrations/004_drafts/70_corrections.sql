-- The decision `correct` gives a `value`, and for a quote its `product`. `decided_by` is a name, if the file has one.
ALTER TABLE internal.decision ADD COLUMN product VARCHAR;
ALTER TABLE internal.decision ADD COLUMN value DOUBLE;
ALTER TABLE internal.decision ADD COLUMN decided_by VARCHAR;

-- The corrections that a set of responses was read with, each beside what the unit had reported when it was made.
-- One is not `applied` once the unit has reported something else.
CREATE TABLE internal.correction (
    entry INTEGER, position INTEGER,
    unit INTEGER, variable VARCHAR, product VARCHAR, value DOUBLE, reason VARCHAR, reported DOUBLE, applied BOOLEAN
);
