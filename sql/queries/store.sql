-- name: attach
-- ATTACH takes no parameters. The storage version keeps the file open to DuckDB 1.4 clients.
ATTACH {path} AS store ({options});

-- name: use
USE store;
SET enable_progress_bar = false;

-- name: detach
DETACH store;

-- name: has_format
SELECT count(*) FROM duckdb_tables() WHERE schema_name = 'internal' AND table_name = 'format';

-- name: format
SELECT max(version) FROM internal.format;

-- name: record_format
INSERT INTO internal.format VALUES ($version);

-- name: checkpoint
CHECKPOINT store;
