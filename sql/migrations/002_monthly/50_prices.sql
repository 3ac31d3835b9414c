-- A price survey's responses. `ended` marks a product that the unit no longer sells.
CREATE TABLE internal.quote (
    entry INTEGER, position INTEGER,
    unit INTEGER, product VARCHAR, price DOUBLE, previous_price DOUBLE, ended BOOLEAN
);

-- The tables below belong to a vintage, and are the state that the next period starts from.
-- `follows` is the vintage that it started from, `anchor` that of the reference's last period, and `basket`
-- the draw whose frame gave the weights. Vintages with one `fingerprint` have the same state, and those
-- with one `scale` have levels that can be compared.
CREATE TABLE internal.price_chain (
    entry INTEGER, position INTEGER,
    follows INTEGER, anchor INTEGER, basket INTEGER, linked BOOLEAN, depths INTEGER,
    fingerprint VARCHAR, scale VARCHAR, weights_file VARCHAR, weights_checksum VARCHAR
);

CREATE TABLE internal.price_weight (entry INTEGER, position INTEGER, value VARCHAR, weight DOUBLE);

-- `position` numbers the nodes. Those outside the period's basket have no `link` and no shares.
CREATE TABLE internal.price_node (
    entry INTEGER, position INTEGER,
    name VARCHAR, origin INTEGER, level DOUBLE, growth DOUBLE,
    link DOUBLE, imputed BOOLEAN, basket_share DOUBLE, share DOUBLE
);

CREATE TABLE internal.price_unit (
    entry INTEGER, position INTEGER,
    unit INTEGER, growth DOUBLE, gap INTEGER, entrant BOOLEAN
);

CREATE TABLE internal.price_imputation (
    entry INTEGER, position INTEGER,
    unit INTEGER, product VARCHAR, price DOUBLE, periods INTEGER
);

-- The units' terms in the errors of the log levels: all rows at the first depth, then at the next.
-- `in_basket` is given at the first depth alone.
CREATE TABLE internal.price_term (
    entry INTEGER, position INTEGER,
    unit INTEGER, node INTEGER, term DOUBLE, in_basket DOUBLE
);

CREATE VIEW quotes AS
SELECT d.survey, d.period, u.unit_id, q.product, q.price, q.previous_price, q.ended
FROM internal.current_draw d
JOIN internal.quote q ON q.entry = d.responses
JOIN internal.register u ON u.unit = q.unit;

CREATE VIEW imputed_prices AS
SELECT d.survey, d.period, u.unit_id, i.product, i.price, i.periods
FROM internal.current_draw d
JOIN internal.price_imputation i ON i.entry = d.vintage_entry
JOIN internal.register u ON u.unit = i.unit;

CREATE VIEW price_links AS
SELECT d.survey, d.period, n.name AS domain, n.link, n.imputed, n.basket_share, n.share
FROM internal.current_draw d JOIN internal.price_node n ON n.entry = d.vintage_entry
WHERE n.link IS NOT NULL;
