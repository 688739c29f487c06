-- The named objects that migrations have made, apart from those of extensions and of child tables.
WITH own_schema AS (
    SELECT oid, CASE nspname WHEN 'public' THEN '' ELSE nspname || '.' END AS prefix
    FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)'
), relation AS (
    SELECT c.oid, prefix || relname AS name, c.oid IN (SELECT inhrelid FROM pg_inherits) AS is_child
    FROM pg_class c JOIN own_schema s ON s.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND relname <> '_sqlx_migrations'
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
)
SELECT 'relation ' || name FROM relation
UNION
SELECT format('index %s of %s', relname, name)
FROM pg_index JOIN relation ON relation.oid = indrelid JOIN pg_class i ON i.oid = indexrelid
WHERE NOT is_child
UNION
SELECT format('constraint %s of %s', conname, name)
FROM pg_constraint JOIN relation ON relation.oid = conrelid
WHERE NOT is_child AND contype <> 'n' AND conparentid = 0
UNION
SELECT 'function ' || prefix || proname FROM pg_proc p JOIN own_schema s ON s.oid = pronamespace
WHERE NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype IN ('e', 'i'))
