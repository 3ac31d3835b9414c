-- The columns that a domain is a value of, such as "region" or "industry/region"; "all" for the whole.
ALTER TABLE internal.estimate ADD COLUMN breakdown VARCHAR;

-- Null unless the finding concerns one variable alone.
ALTER TABLE internal.finding ADD COLUMN variable VARCHAR;
