-- The codes that begin, end or are recoded between two frames. Those with one `exchange` traded units.
-- A row with no domain records that the frames were compared in its breakdown.
CREATE TABLE internal.code_change (
    entry INTEGER, position INTEGER,
    period VARCHAR, old_draw INTEGER, new_draw INTEGER, breakdown VARCHAR, domain VARCHAR, change VARCHAR, exchange VARCHAR
);
