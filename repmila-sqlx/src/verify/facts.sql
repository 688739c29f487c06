-- One row for each fact about relation $1.$2, in the words of repmila-build/src/schema/facts.rs:
-- its subject and detail, whether it is incidental, its expressions, and a FROM list for them.
-- $3 says that the build knows all the relation's columns.
-- Columns that older versions of PostgreSQL lack are read through to_jsonb.
WITH RECURSIVE named AS NOT MATERIALIZED (
    SELECT c.oid, nspname, relname, nspname || '.' || relname AS name, relkind, relispartition, relpersistence
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
), target AS (
    SELECT oid AS id, relkind AS kind, relname AS bare_name,
           format('unnest(NULL::%I.%I[])', nspname, relname) AS no_rows
    FROM named WHERE nspname = $1 AND relname = $2
), attribute AS (
    SELECT attnum, attname::text COLLATE "C" AS attname, atttypid, atttypmod, attcollation, attidentity, attgenerated, attnotnull,
           d.oid AS default_id, pg_get_expr(adbin, adrelid) AS expression
    FROM pg_attribute JOIN target ON id = attrelid
    LEFT JOIN pg_attrdef d ON adrelid = attrelid AND adnum = attnum
    WHERE attnum > 0 AND NOT attisdropped
), layer AS (
    -- Each column's type, and then the base of each domain in turn.
    SELECT attnum, atttypid AS type, 0 AS depth FROM attribute
    UNION ALL
    SELECT attnum, typbasetype, depth + 1 FROM layer JOIN pg_type t ON t.oid = type WHERE typtype = 'd'
), spelled_layer AS (
    SELECT attnum, depth, t.typtype, coalesce(element.typname, t.typname) AS name,
           coalesce(element.typnamespace, t.typnamespace) = 'pg_catalog'::regnamespace AS is_built_in,
           CASE WHEN element.oid IS NULL THEN '' ELSE '[]' END AS brackets
    FROM layer JOIN pg_type t ON t.oid = type
    LEFT JOIN pg_type element ON element.oid = t.typelem AND element.typarray = t.oid
), unique_index AS (
    SELECT i.*, relispartition, to_jsonb(i) ->> 'indnullsnotdistinct' = 'true' AS nulls_equal,
           indisvalid AND indimmediate AND NOT indisexclusion AND indpred IS NULL AND indexprs IS NULL AS is_key
    FROM pg_index i JOIN target ON id = indrelid JOIN named ON named.oid = indexrelid
    WHERE indisunique OR indisexclusion
), foreign_key AS (
    SELECT c.* FROM pg_constraint c JOIN target ON id IN (conrelid, confrelid)
    WHERE contype = 'f' AND to_jsonb(c) ->> 'conenforced' IS DISTINCT FROM 'false'
), key_action (code, words) AS (
    VALUES ('a', 'NO ACTION'), ('r', 'RESTRICT'), ('c', 'CASCADE'), ('n', 'SET NULL'), ('d', 'SET DEFAULT')
), own_trigger AS (
    SELECT t.* FROM pg_trigger t JOIN target ON id = tgrelid WHERE NOT tgisinternal OR tgparentid <> 0 AND tgconstrrelid = 0
), holder (class, object, words) AS (
    -- The stored expressions and queries whose dependencies are compared.
    SELECT 'pg_rewrite'::regclass, r.oid, 'the view' FROM pg_rewrite r JOIN target ON id = ev_class
    WHERE rulename = '_RETURN' AND kind = 'v'
    UNION ALL
    SELECT 'pg_policy'::regclass, p.oid, 'policy ' || polname FROM pg_policy p JOIN target ON id = polrelid
    UNION ALL
    SELECT 'pg_attrdef'::regclass, default_id, NULL FROM attribute
    UNION ALL
    SELECT 'pg_constraint'::regclass, c.oid, NULL FROM pg_constraint c JOIN target ON id = conrelid WHERE contype = 'c'
), dependency AS (
    SELECT words, refclassid, refobjid, refobjsubid FROM holder JOIN pg_depend ON classid = class AND objid = object
), user_function AS NOT MATERIALIZED (
    SELECT p.oid, proname, nspname FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
    WHERE nspname <> 'pg_catalog'
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
), fact (subject, detail, incidental, expressions) AS (
    SELECT 'column ' || attname,
           concat(' of type ', name,
                  CASE WHEN is_built_in THEN substring(format_type(atttypid, atttypmod) FROM '\(.*\)') END, brackets,
                  (SELECT ' over ' || name || brackets FROM spelled_layer beneath
                   WHERE beneath.attnum = attribute.attnum AND depth > 0 AND typtype <> 'd')),
           NOT $3, NULL::text[]
    FROM attribute JOIN spelled_layer USING (attnum) WHERE depth = 0
    UNION ALL
    SELECT 'the collation of column ' || attname,
           concat(' (', collname, CASE WHEN NOT collisdeterministic THEN ', nondeterministic' END, ')'),
           NOT $3 OR kind = 'v' OR EXISTS (SELECT FROM spelled_layer l WHERE l.attnum = attribute.attnum AND name = 'name'), NULL
    FROM attribute JOIN pg_collation c ON c.oid = attcollation, target WHERE collname <> 'default'
    UNION ALL
    SELECT 'the NOT NULL of column ' || attname, '', true, NULL FROM attribute WHERE attnotnull
    UNION ALL
    -- A default that the build does not know of matters only in a key.
    SELECT 'the default of column ' || attname,
           CASE WHEN expression ~
               '^\(*((public|extensions)\.)?(gen_random_uuid|uuidv[47]|uuid_generate_v(1mc|4))\([^()]*(\([^()]*\)[^()]*)*\)(\)::[\w ."]+)*$'
           THEN ' (a random value)'
           WHEN attidentity <> '' OR expression ~
               '^\(*((public|extensions)\.)?(nextval|uuid_generate_v1)\([^()]*(\([^()]*\)[^()]*)*\)(\)::[\w ."]+)*$'
           THEN ' (a fresh value)'
           ELSE ' (' || substring(expression FROM $$^\(*'?(\w*)'?(?:\)|::[\w ."]+)*$$ || '$') || ')' END,
           NOT $3 OR (SELECT relispartition FROM named JOIN target ON id = oid)
               OR NOT EXISTS (SELECT FROM unique_index WHERE attnum = ANY (indkey::int2[]))
                  AND NOT EXISTS (SELECT FROM unique_index JOIN pg_depend ON (classid, objid) = ('pg_class'::regclass, indexrelid)
                                  WHERE refobjid = indrelid AND refobjsubid = attnum)
                  AND NOT EXISTS (SELECT FROM foreign_key JOIN target ON id = conrelid WHERE attnum = ANY (conkey)),
           NULL
    FROM attribute WHERE attgenerated = '' AND (attidentity <> '' OR default_id IS NOT NULL)
    UNION ALL
    SELECT 'the generation of column ' || attname,
           concat(' from (', (SELECT string_agg(DISTINCT input.attname, ', ' ORDER BY input.attname)
                              FROM pg_depend JOIN target ON id = refobjid JOIN attribute input ON input.attnum = refobjsubid
                              WHERE refclassid = 'pg_class'::regclass AND input.attnum <> generated.attnum
                                AND (classid, objid, objsubid) IN (('pg_attrdef'::regclass, generated.default_id, 0),
                                                                   ('pg_class'::regclass, id, generated.attnum))), ')'),
           false, ARRAY[expression]
    FROM attribute generated WHERE attgenerated <> ''
    UNION ALL
    SELECT concat('unique key (', (SELECT string_agg(attname, ', ' ORDER BY attname) FROM attribute
                                   WHERE attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])), ')'),
           concat(CASE WHEN nulls_equal THEN ' NULLS NOT DISTINCT' END,
                  CASE WHEN EXISTS (SELECT FROM generate_series(0, indnkeyatts - 1) part
                                    JOIN attribute ON attnum = indkey[part]
                                    JOIN pg_opclass class ON class.oid = indclass[part]
                                    WHERE NOT opcdefault OR attcollation <> indcollation[part])
                  THEN ' with a collation or operator class of its own' END),
           relispartition, NULL
    FROM unique_index WHERE is_key
    UNION ALL
    SELECT CASE WHEN indisexclusion THEN 'an exclusion constraint' ELSE 'a unique index' END,
           concat(' over (', (SELECT string_agg(attname, ', ' ORDER BY attname) FROM attribute
                              WHERE attnum = ANY (indkey::int2[])
                                 OR attnum IN (SELECT refobjsubid FROM pg_depend
                                               WHERE classid = 'pg_class'::regclass AND objid = indexrelid AND refobjid = indrelid)), ')',
                  (SELECT ' WITH (' || string_agg(oprname, ', ' ORDER BY number) || ')'
                   FROM pg_constraint, unnest(conexclop) WITH ORDINALITY AS used (operator, number)
                   JOIN pg_operator o ON o.oid = operator
                   WHERE conrelid = indrelid AND conindid = indexrelid),
                  CASE WHEN nulls_equal THEN ' NULLS NOT DISTINCT' END,
                  CASE WHEN NOT indimmediate THEN ' DEFERRABLE' END,
                  CASE WHEN indpred IS NOT NULL THEN ' with a predicate' END,
                  CASE WHEN NOT indisvalid THEN ' that is invalid' END),
           relispartition,
           array_remove(array(SELECT pg_get_indexdef(indexrelid, part, false) FROM generate_series(1, indnkeyatts) part)
                            || pg_get_expr(indpred, indrelid), NULL)
    FROM unique_index WHERE NOT is_key
    UNION ALL
    SELECT format('foreign key %s (%s) REFERENCES %s (%s) ON DELETE %s ON UPDATE %s%s',
                  child.name, (SELECT string_agg(attname, ', ' ORDER BY array_position(conkey, attnum))
                               FROM pg_attribute WHERE attrelid = conrelid AND attnum = ANY (conkey)),
                  parent.name, (SELECT string_agg(attname, ', ' ORDER BY array_position(confkey, attnum))
                                FROM pg_attribute WHERE attrelid = confrelid AND attnum = ANY (confkey)),
                  (SELECT words FROM key_action WHERE code = confdeltype::text),
                  (SELECT words FROM key_action WHERE code = confupdtype::text),
                  CASE WHEN condeferrable THEN ' DEFERRABLE' END),
           NULL, conparentid <> 0, NULL
    FROM foreign_key JOIN named child ON child.oid = conrelid JOIN named parent ON parent.oid = confrelid
    UNION ALL
    SELECT 'child table ' || name, NULL, relpersistence = 't', NULL
    FROM pg_inherits JOIN target ON id = inhparent JOIN named ON named.oid = inhrelid
    UNION ALL
    SELECT 'parent table ' || name, NULL, false, NULL
    FROM pg_inherits JOIN target ON id = inhrelid JOIN named ON named.oid = inhparent
    UNION ALL
    SELECT 'the partition key',
           concat(' over (', (SELECT string_agg(DISTINCT attname, ', ' ORDER BY attname)
                              FROM pg_depend JOIN attribute ON attnum = objsubid
                              WHERE classid = 'pg_class'::regclass AND objid = id AND refobjid = id AND deptype = 'i'), ')'),
           false, NULL
    FROM target WHERE kind = 'p'
    UNION ALL
    SELECT DISTINCT 'a disabled trigger of a foreign key', '', false, NULL::text[]
    FROM pg_trigger JOIN target ON id = tgrelid JOIN pg_constraint c ON c.oid = tgconstraint
    WHERE contype = 'f' AND tgenabled IN ('D', 'R')
    UNION ALL
    -- The bits of tgtype are 1 for ROW, 2 BEFORE, 4 INSERT, 8 DELETE, 16 UPDATE and 64 INSTEAD.
    SELECT 'trigger ' || tgname,
           format(' (%s %s FOR EACH %s%s%s, calling %s%s)',
                  CASE WHEN tgtype & 64 > 0 THEN 'INSTEAD OF' WHEN tgtype & 2 > 0 THEN 'BEFORE' ELSE 'AFTER' END,
                  concat_ws(' OR ', CASE WHEN tgtype & 4 > 0 THEN 'INSERT' END,
                            CASE WHEN tgtype & 16 > 0 THEN concat_ws(' OF ', 'UPDATE',
                                (SELECT string_agg(attname, ', ' ORDER BY attname) FROM attribute WHERE attnum = ANY (tgattr::int2[]))) END,
                            CASE WHEN tgtype & 8 > 0 THEN 'DELETE' END),
                  CASE WHEN tgtype & 1 > 0 THEN 'ROW' ELSE 'STATEMENT' END,
                  CASE WHEN tgdeferrable THEN ' DEFERRABLE' END,
                  CASE WHEN coalesce(tgoldtable, tgnewtable) IS NOT NULL THEN ' with transition tables' END,
                  coalesce((SELECT nspname || '.' || proname FROM user_function WHERE oid = tgfoid),
                           (SELECT proname::text FROM pg_proc WHERE oid = tgfoid)),
                  CASE tgenabled WHEN 'A' THEN ', enabled always' WHEN 'R' THEN ', enabled only on replicas' WHEN 'D' THEN ', disabled' END),
           tgparentid <> 0, NULL
    FROM own_trigger
    UNION ALL
    SELECT 'the WHEN clause of trigger ' || tgname, NULL, tgparentid <> 0,
           ARRAY[substring(pg_get_triggerdef(oid) FROM ' WHEN \((.*)\) EXECUTE FUNCTION ')]
    FROM own_trigger WHERE tgqual IS NOT NULL
    UNION ALL
    SELECT 'policy ' || polname, NULL, false, NULL FROM pg_policy JOIN target ON id = polrelid
    UNION ALL
    SELECT format('the %s clause of policy %s', keyword, polname), NULL, false, ARRAY[pg_get_expr(clause, polrelid)]
    FROM pg_policy JOIN target ON id = polrelid,
         LATERAL (VALUES ('USING', polqual), ('WITH CHECK', polwithcheck)) AS clauses (keyword, clause)
    WHERE clause IS NOT NULL
    UNION ALL
    SELECT 'rule ' || rulename,
           ' ON ' || CASE ev_type WHEN '2' THEN 'UPDATE' WHEN '3' THEN 'INSERT' ELSE 'DELETE' END, false, NULL
    FROM pg_rewrite JOIN target ON id = ev_class WHERE rulename <> '_RETURN'
    UNION ALL
    SELECT format('a call of %s by %s', proname, coalesce(words, 'a default or check')), NULL, false, NULL
    FROM dependency JOIN user_function f ON f.oid = refobjid WHERE refclassid = 'pg_proc'::regclass
    UNION ALL
    SELECT format(wording, name, words), detail, false, NULL
    FROM dependency JOIN named ON named.oid = refobjid CROSS JOIN target
    LEFT JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid AND attnum > 0,
         LATERAL (SELECT 'a use of %s by %s', NULL WHERE refobjid <> id
                  UNION ALL
                  SELECT 'a read by %2$s of %1$s', ' (' || attname || ')' WHERE attname IS NOT NULL AND (refobjid <> id OR kind <> 'v')) AS reads (wording, detail)
    WHERE refclassid = 'pg_class'::regclass AND words IS NOT NULL AND relkind IN ('r', 'p', 'v', 'm', 'f')
      AND nspname NOT IN ('pg_catalog', 'information_schema')
)
SELECT DISTINCT subject::text COLLATE "C", coalesce(detail, '')::text COLLATE "C", incidental, coalesce(expressions, '{}'),
       CASE WHEN subject LIKE 'the WHEN clause%' THEN format('%s AS old, %1$s AS new', no_rows)
            ELSE format('%s AS %I', no_rows, bare_name) END
FROM fact, target
ORDER BY 1, 2
