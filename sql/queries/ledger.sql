-- name: last_entry
SELECT coalesce(max(entry), 0) FROM internal.ledger;

-- name: insert
INSERT INTO internal.{table} BY NAME SELECT $entry AS entry, * FROM incoming;

-- name: add_text_column
ALTER TABLE internal.frame_unit ADD COLUMN IF NOT EXISTS {column} VARCHAR;

-- name: seal
INSERT INTO internal.seal SELECT unnest($entries), unnest($tables), unnest($columns), unnest($digests);

-- name: seals
SELECT entry, table_name, columns, digest FROM internal.seal ORDER BY entry, table_name;

-- name: blank_seals
SELECT entry, table_name FROM internal.seal WHERE digest IS NULL ORDER BY ALL;

-- name: fill_seal
UPDATE internal.seal SET columns = $columns, digest = $digest WHERE entry = $entry AND table_name = $table AND digest IS NULL;

-- name: digest
SELECT digest FROM internal.seal WHERE entry = $entry AND table_name = $table;

-- name: figure_seals
SELECT entry, digest FROM internal.seal WHERE table_name = 'estimate' AND entry <= $last;

-- name: rows
SELECT position, {columns} FROM internal.{table} WHERE entry = $entry;

-- name: rows_of_several
SELECT * FROM internal.{table}
WHERE entry BETWEEN $first AND $last AND list_contains($entries::INTEGER[], entry);

-- name: sealed_tables
SELECT table_name FROM duckdb_columns()
WHERE schema_name = 'internal' AND column_name = 'position'
    AND table_oid IN (SELECT table_oid FROM duckdb_tables())
ORDER BY table_name;

-- name: entries
SELECT entry, count(*) FROM internal.{table} GROUP BY entry ORDER BY entry;

-- name: described
SELECT entry, kind, survey, period FROM internal.ledger;
