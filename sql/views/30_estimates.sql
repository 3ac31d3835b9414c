CREATE OR REPLACE VIEW vintages AS
SELECT l.survey, l.period, v.draw, d.superseded, v.vintage, v.reason, v.method,
    l.occasio_version, l.recorded_at
FROM internal.vintage v JOIN internal.ledger l USING (entry) JOIN main.draws d ON d.draw = v.draw;

CREATE OR REPLACE VIEW estimate_vintages AS
SELECT l.survey, l.period, v.draw, d.superseded, v.vintage, v.reason, l.recorded_at, e.* EXCLUDE (entry, position, breakdown)
FROM internal.vintage v JOIN internal.ledger l USING (entry) JOIN internal.estimate e USING (entry)
JOIN draws d ON d.draw = v.draw;

CREATE OR REPLACE VIEW estimates AS
SELECT d.survey, d.period, e.* EXCLUDE (entry, position, breakdown), v.vintage
FROM internal.current_draw d
JOIN internal.vintage v ON v.entry = d.vintage_entry
JOIN internal.estimate e ON e.entry = d.vintage_entry;

CREATE OR REPLACE VIEW response_rates AS
SELECT d.survey, d.period, r.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.response_rate r ON r.entry = d.vintage_entry;

CREATE OR REPLACE VIEW parameters AS
SELECT d.survey, d.period, p.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.parameter p ON p.entry = d.vintage_entry;

CREATE OR REPLACE VIEW imputations AS
SELECT d.survey, d.period, i.variable, r.unit_id, i.value, i.imputed_from
FROM internal.current_draw d
JOIN internal.imputation i ON i.entry = d.vintage_entry
JOIN internal.register r ON r.unit = i.unit;

CREATE OR REPLACE VIEW outliers AS
SELECT d.survey, d.period, o.variable, r.unit_id, o.* EXCLUDE (entry, position, variable, unit)
FROM internal.current_draw d
JOIN internal.outlier o ON o.entry = d.vintage_entry
JOIN internal.register r ON r.unit = o.unit;

CREATE OR REPLACE VIEW winsorising AS
SELECT d.survey, d.period, w.* EXCLUDE (entry, position)
FROM internal.current_draw d JOIN internal.winsorising w ON w.entry = d.vintage_entry;

CREATE OR REPLACE VIEW findings AS
SELECT d.survey, d.period, l.kind AS stage, f.topic, f.text, f.warning
FROM internal.current_draw d
JOIN internal.finding f ON f.entry IN (d.entry, d.sample, d.responses, d.vintage_entry)
JOIN internal.ledger l ON l.entry = f.entry
ORDER BY d.survey, d.period, f.entry, f.position;

CREATE OR REPLACE VIEW imputed_prices AS
SELECT d.survey, d.period, u.unit_id, i.product, i.price, i.periods
FROM internal.current_draw d
JOIN internal.price_imputation i ON i.entry = d.vintage_entry
JOIN internal.register u ON u.unit = i.unit;

CREATE OR REPLACE VIEW price_links AS
SELECT d.survey, d.period, n.name AS domain, n.link, n.imputed, n.basket_share, n.share
FROM internal.current_draw d JOIN internal.price_node n ON n.entry = d.vintage_entry
WHERE n.link IS NOT NULL;

CREATE OR REPLACE VIEW approvals AS
SELECT l.survey, l.period, v.vintage, a.approved_by, a.reason, a.needed_review,
    a.entry = max(a.entry) OVER (PARTITION BY l.survey, l.period) AS published, l.recorded_at
FROM internal.approval a
JOIN internal.ledger l USING (entry)
JOIN internal.vintage v ON v.entry = a.vintage
ORDER BY a.entry;
