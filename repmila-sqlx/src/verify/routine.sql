-- The body and the volatility of each overload of function $1.$2, and another schema in which the
-- search path finds the bare name. A built-in function of that name counts only where it hides ours.
WITH overload AS (
    SELECT p.oid, nspname, prosrc, provolatile, prokind, pg_function_is_visible(p.oid) AS visible
    FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
    WHERE proname = $2
), own AS (
    SELECT * FROM overload
    WHERE nspname = $1 AND prokind <> 'a'
      AND NOT EXISTS (SELECT FROM pg_depend
                      WHERE classid = 'pg_proc'::regclass AND objid = overload.oid AND deptype = 'e')
)
SELECT array(SELECT prosrc FROM own ORDER BY oid),
       array(SELECT provolatile = 'v' FROM own ORDER BY oid),
       (SELECT max(nspname::text) FROM overload
        WHERE visible AND nspname <> $1
          AND (nspname <> 'pg_catalog' OR EXISTS (SELECT FROM overload WHERE nspname = $1 AND NOT visible)))
