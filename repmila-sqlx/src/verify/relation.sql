-- The kind of relation $1.$2, and the schema in which the search path finds the bare name.
SELECT max(CASE relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'table' WHEN 'v' THEN 'view'
                        WHEN 'm' THEN 'materialized view' WHEN 'f' THEN 'foreign table'
           END) FILTER (WHERE nspname = $1),
       max(nspname::text) FILTER (WHERE pg_table_is_visible(c.oid))
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relname = $2
