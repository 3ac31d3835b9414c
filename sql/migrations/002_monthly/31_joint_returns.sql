-- Joint returns as they came in. internal.response holds what each sampled unit was given of them.
-- A part need not be in the register, so the rows go by id.
CREATE TABLE internal.joint_return (
    entry INTEGER, position INTEGER,
    return_id VARCHAR, unit_id VARCHAR, link VARCHAR, linked_to VARCHAR,
    variable VARCHAR, reported DOUBLE, value DOUBLE, shared_by VARCHAR
);

CREATE VIEW joint_returns AS
SELECT d.survey, d.period, j.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.joint_return j ON j.entry = d.responses;
