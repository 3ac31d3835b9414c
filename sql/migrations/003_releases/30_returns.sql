-- What the gate has to know of a responses file besides its answers. `Layout` describes the columns.
CREATE TABLE internal.response_layout (
    entry INTEGER, position INTEGER,
    optional_columns VARCHAR[], lookalikes VARCHAR[], "rows" INTEGER, blank_rows INTEGER,
    misdated_rows INTEGER, misdated_as VARCHAR, unended_id VARCHAR
);

-- The values that came with days, a currency or a quantity. internal.response and internal.quote hold those
-- that are used. A part of a joint return need not be in the register, so the rows go by id.
CREATE TABLE internal.reported_value (
    entry INTEGER, position INTEGER,
    unit_id VARCHAR, product VARCHAR, variable VARCHAR, reported DOUBLE, value DOUBLE, rate DOUBLE,
    first_day DATE, last_day DATE, currency VARCHAR, quantity DOUBLE
);

-- What the gate saw in the files behind a vintage. `variable` is null for a fault of the whole file.
CREATE TABLE internal.hold (
    entry INTEGER, position INTEGER,
    cause VARCHAR, variable VARCHAR, count INTEGER, out_of INTEGER, accepted BOOLEAN
);
