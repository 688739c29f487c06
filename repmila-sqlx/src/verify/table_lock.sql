-- The GRANT that lets the current role lock table $1.$2 against writes, if the role cannot.
-- Any one of the three privileges is enough, but a privilege on a column is not.
SELECT format('GRANT UPDATE ON %I.%I TO %I', nspname, relname, current_user)
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE nspname = $1 AND relname = $2 AND NOT has_table_privilege(c.oid, 'UPDATE, DELETE, TRUNCATE')
