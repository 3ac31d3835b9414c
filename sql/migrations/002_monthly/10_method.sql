-- The version of the estimation method that made a vintage. It is null for method 1, which recorded none.
ALTER TABLE internal.vintage ADD COLUMN method INTEGER;

CREATE VIEW vintages AS
SELECT l.survey, l.period, v.draw, d.superseded, v.vintage, v.reason, coalesce(v.method, 1) AS method,
    l.occasio_version, l.recorded_at
FROM internal.vintage v JOIN internal.ledger l USING (entry) JOIN main.draws d ON d.draw = v.draw;
