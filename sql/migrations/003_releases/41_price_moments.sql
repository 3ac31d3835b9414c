-- A row for each of the vintage's in internal.price_term, or none if no sum can have restarted.
-- `survival` is given at the first depth alone.
CREATE TABLE internal.price_moment (
    entry INTEGER, position INTEGER,
    survival DOUBLE, early DOUBLE, late DOUBLE, rest DOUBLE
);
