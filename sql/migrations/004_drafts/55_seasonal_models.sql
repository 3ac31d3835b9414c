-- A series' model, which stands from one review to the next, and the `levels` that it adjusted.
ALTER TABLE internal.seasonal_fit ADD COLUMN reviewed VARCHAR;
ALTER TABLE internal.seasonal_fit ADD COLUMN model VARCHAR;
ALTER TABLE internal.seasonal_fit ADD COLUMN calendar_effects VARCHAR[];
ALTER TABLE internal.seasonal_fit ADD COLUMN outliers VARCHAR[];
ALTER TABLE internal.seasonal_fit ADD COLUMN q DOUBLE;
ALTER TABLE internal.seasonal_fit ADD COLUMN has_season BOOLEAN;
ALTER TABLE internal.seasonal_fit ADD COLUMN complaint VARCHAR;
ALTER TABLE internal.seasonal_fit ADD COLUMN levels DOUBLE[];
