-- The GRANT that gives the current role privilege $3 on table $1.$2, if the role lacks it.
-- $4 says that having it on one column is enough.
SELECT format('GRANT %s ON %I.%I TO %I', $3, nspname, relname, current_user)
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE nspname = $1 AND relname = $2
  AND NOT has_table_privilege(c.oid, $3) AND NOT ($4 AND has_any_column_privilege(c.oid, $3))
