-- name: last_entry_by
SELECT coalesce(max(entry), 0) AS entry FROM internal.ledger WHERE recorded_at <= $moment;
