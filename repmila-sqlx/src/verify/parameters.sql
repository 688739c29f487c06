-- The type of each parameter of the prepared statement $1.
SELECT format_type(type, -1)
FROM pg_prepared_statements, unnest(parameter_types) WITH ORDINALITY AS parameter (type, number)
WHERE name = $1
ORDER BY number
