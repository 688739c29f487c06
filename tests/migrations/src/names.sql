-- The names that the database has, each with the rule of grammar.txt that it is an alternative of.
SELECT CASE WHEN relkind IN ('i', 'I') THEN 'index' ELSE 'bare_table' END, quote_ident(relname) COLLATE "C"
FROM pg_class WHERE relkind IN ('i', 'I', 'r', 'p') AND oid >= 16384 AND relname !~ '^pg_'
UNION
SELECT 'constraint', quote_ident(conname) FROM pg_constraint WHERE oid >= 16384 AND conrelid <> 0 AND contype <> 'n'
ORDER BY 1, 2
