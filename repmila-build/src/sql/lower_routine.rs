//! Syntax tree to [`Definition`], for functions, procedures and whatever calls them implicitly.

use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::lower_expr::operands;
use super::lower_query::plain;
use super::lower_statement::statement;
use super::plpgsql;
use super::query::{Body, Expr, Name, Query};
use super::statement::{Definition, Procedure, RoutineDefinition, StatementKind};
use super::steps::Step;
use super::tree::{Lowered, Tree, fold};

const NAMES: [K; 3] = [K::FUNCTION_NAME_REF, K::PROCEDURE_NAME_REF, K::ROUTINE_NAME_REF];

pub(super) fn routine_definitions(node: &SyntaxNode) -> Lowered<Option<Vec<Definition>>> {
    let definition = match node.kind() {
        K::CREATE_FUNCTION | K::CREATE_PROCEDURE => {
            Definition::CreateRoutine(Box::new(routine(node)?))
        }
        K::DROP_FUNCTION | K::DROP_PROCEDURE | K::DROP_ROUTINE => {
            let names = node.descendants().filter(|name| NAMES.contains(&name.kind()));
            let drop = |name: SyntaxNode| Definition::DropRoutine {
                name: name.name(),
                if_exists: node.has(K::IF_EXISTS),
                arguments: name
                    .next_sibling()
                    .filter(|list| list.kind() == K::PARAM_LIST)
                    .as_ref()
                    .map(argument_types),
            };
            return Ok(Some(names.map(drop).collect()));
        }
        K::ALTER_FUNCTION | K::ALTER_PROCEDURE | K::ALTER_ROUTINE => {
            let name = node.name_in(&NAMES)?;
            let schema = node.identifiers(K::SCHEMA_REF).pop();
            let to = Name {
                schema,
                name: node.name_in(&[K::PATH]).map_or(name.name.clone(), |to| to.name),
            };
            Definition::AlterRoutine { name, to, volatile: !node.within(K::VOLATILE).is_empty() }
        }
        K::CREATE_AGGREGATE => {
            let calls =
                support_functions(node).into_iter().map(|name| Expr::Call(name, Vec::new()));
            Definition::CreateRoutine(Box::new(RoutineDefinition {
                name: node.name_in(&[K::PATH])?,
                arguments: node.one(K::PARAM_LIST).as_ref().map(argument_types).unwrap_or_default(),
                volatile: true,
                aggregate: true,
                body: Procedure {
                    statements: vec![evaluation(calls.collect())],
                    ..Procedure::default()
                },
                ..RoutineDefinition::default()
            }))
        }
        K::ALTER_DATABASE | K::ALTER_ROLE | K::ALTER_USER
            if node.words().contains("set search_path") =>
        {
            Definition::DefaultSearchPath
        }
        K::CREATE_OPERATOR => Definition::Ambient(support_functions(node)),
        K::CREATE_CAST => Definition::Ambient(node.name_in(&NAMES).into_iter().collect()),
        K::CREATE_DOMAIN | K::ALTER_DOMAIN => Definition::Ambient(node.snippet().calls),
        _ => return Ok(None),
    };
    Ok(Some(vec![definition]))
}

/// The values of options such as `SFUNC` and `PROCEDURE`.
fn support_functions(node: &SyntaxNode) -> Vec<Name> {
    let names_function = |option: &SyntaxNode| {
        let key = option.identifier();
        key.ends_with("func") || key == "function" || key == "procedure"
    };
    let options = node.within(K::ATTRIBUTE_OPTION).into_iter().filter(names_function);
    options.filter_map(|option| option.one(K::ATTRIBUTE_VALUE)).map(|value| value.name()).collect()
}

pub(super) fn evaluation(expressions: Vec<Expr>) -> StatementKind {
    let calls = expressions.iter().flat_map(Expr::parts).filter_map(|part| match part {
        Expr::Call(name, _) => Some(name.clone()),
        _ => None,
    });
    StatementKind::Query(Box::new(Query {
        calls: calls.collect(),
        ..plain(Body::Values(vec![expressions]))
    }))
}

fn argument_types(list: &SyntaxNode) -> Vec<String> {
    let type_of = |parameter: &SyntaxNode| {
        let found = parameter.children().filter(|part| part.kind() != K::PARAM_DEFAULT).last();
        let spelled = found.map(|found| found.words()).unwrap_or_default();
        let usual = [
            ("int", "integer"),
            ("int4", "integer"),
            ("int8", "bigint"),
            ("bool", "boolean"),
            ("varchar", "character varying"),
            ("timestamptz", "timestamp with time zone"),
        ];
        usual
            .into_iter()
            .find(|(short, _)| *short == spelled)
            .map_or(spelled, |(_, long)| long.to_owned())
    };
    list.all(K::PARAM)
        .iter()
        .filter(|parameter| !parameter.has(K::PARAM_OUT))
        .map(type_of)
        .collect()
}

fn language(node: &SyntaxNode, kind: K) -> Option<String> {
    let option = node.within(kind).into_iter().next()?;
    Some(option.string().map_or_else(|| option.name().name, |name| fold(&name)))
}

fn routine(node: &SyntaxNode) -> Lowered<RoutineDefinition> {
    let options = node.one(K::FUNC_OPTION_LIST).unwrap_or_else(|| node.clone());
    let source = options.one(K::AS_FUNC_OPTION).and_then(|option| option.string());
    let mut body = match &source {
        Some(text) => {
            body(language(&options, K::LANGUAGE_FUNC_OPTION).as_deref().unwrap_or("sql"), text)
        }
        None => standard_body(node)?,
    };
    let defaults =
        node.one(K::PARAM_LIST).into_iter().flat_map(|list| list.within(K::PARAM_DEFAULT));
    for default in defaults {
        body.statements.push(evaluation(operands(&default)?));
    }
    Ok(RoutineDefinition {
        name: node.name_in(&[K::PATH])?,
        arguments: node.one(K::PARAM_LIST).as_ref().map(argument_types).unwrap_or_default(),
        volatile: !options.has(K::STABLE) && !options.has(K::IMMUTABLE),
        aggregate: false,
        bound: source.is_none(),
        source: source.unwrap_or_default(),
        body,
    })
}

fn standard_body(node: &SyntaxNode) -> Lowered<Procedure> {
    let parts = node
        .one(K::ATOMIC_BODY)
        .map_or_else(|| node.all(K::RETURN_STMT), |body| body.children().collect());
    let lower = |part: &SyntaxNode| match part.kind() {
        K::RETURN_STMT => operands(part).map(evaluation),
        _ => statement(part),
    };
    Ok(Procedure {
        statements: parts.iter().map(lower).collect::<Lowered<_>>()?,
        ..Procedure::default()
    })
}

pub(super) fn do_block(node: &SyntaxNode) -> Procedure {
    let text = node.one(K::LITERAL).and_then(|literal| literal.string()).unwrap_or_default();
    body(language(node, K::DO_LANGUAGE).as_deref().unwrap_or("plpgsql"), &text)
}

fn body(language: &str, text: &str) -> Procedure {
    let mut procedure = Procedure::default();
    match language {
        "plpgsql" => return plpgsql::read(text),
        "sql" => procedure.add_sql(text),
        "c" | "internal" => procedure.give_up(format!("it is written in {language}")),
        _ => procedure.hide(format!("it is written in {language}"), None),
    }
    procedure
}

impl Procedure {
    fn add(&mut self, statement: StatementKind) {
        self.steps.push(Step::Run(self.statements.len()));
        self.statements.push(statement);
    }

    pub(super) fn add_sql(&mut self, text: &str) {
        for statement in super::parse(text) {
            match statement {
                Ok(statement) => self.add(statement.kind),
                Err(error) => {
                    self.hide(format!("it has SQL that cannot be read ({})", error.message), None);
                }
            }
        }
    }

    /// Records a part that cannot be read.
    pub(super) fn give_up(&mut self, reason: String) {
        self.unreadable.get_or_insert(reason);
    }

    /// Records a part that cannot be read, and that may also change the schema.
    pub(super) fn hide(&mut self, reason: String, pattern: Option<String>) {
        self.give_up(reason.clone());
        self.steps.push(Step::Hidden { reason, pattern });
    }
}
