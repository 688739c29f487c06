//! Syntax tree to [`Definition`], for functions, procedures and whatever calls them implicitly.

use squawk_syntax::{SyntaxKind as K, SyntaxNode};

use super::definition::{Class, Definition, ObjectName, RoutineDefinition};
use super::instructions::Instruction;
use super::lower_definition::{drop_of, new_name};
use super::lower_expr::operands;
use super::lower_query::plain;
use super::lower_statement::{setting_values, statement};
use super::phrase::TypeName;
use super::plpgsql;
use super::query::{Expr, Name, Query, QueryBody};
use super::statement::{Procedure, StatementKind};
use super::tree::{Lowered, Tree, fold};

const NAMES: [K; 4] =
    [K::FUNCTION_NAME_REF, K::PROCEDURE_NAME_REF, K::ROUTINE_NAME_REF, K::AGGREGATE];

pub(super) fn routine_definitions(node: &SyntaxNode) -> Lowered<Option<Vec<Definition>>> {
    let mut named = node.descendants().filter(|name| NAMES.contains(&name.kind())).map(signature);
    let create = |routine| Definition::CreateRoutine {
        routine: Box::new(routine),
        replace: node.has(K::OR_REPLACE),
    };
    let definition = match node.kind() {
        K::CREATE_FUNCTION | K::CREATE_PROCEDURE => create(routine(node)?),
        K::CREATE_AGGREGATE => create(aggregate(node)?),
        K::DROP_FUNCTION | K::DROP_PROCEDURE | K::DROP_ROUTINE | K::DROP_AGGREGATE => {
            let routines = named.collect::<Lowered<Vec<_>>>()?;
            return Ok(Some(routines.into_iter().map(|routine| drop_of(node, routine)).collect()));
        }
        K::ALTER_FUNCTION | K::ALTER_PROCEDURE | K::ALTER_ROUTINE | K::ALTER_AGGREGATE => {
            let routine = named.next().ok_or_else(|| node.unsupported())??;
            let has = |kind| !node.within(kind).is_empty();
            if let Some(to) = new_name(node) {
                return Ok(Some(vec![Definition::Rename {
                    object: routine,
                    if_exists: false,
                    to,
                }]));
            }
            let mut changes = Vec::new();
            if node.descendants().any(|option| is_strict(&option)) {
                changes.push(Definition::MakeStrict(routine.clone()));
            }
            if has(K::VOLATILE) || has(K::STABLE) || has(K::IMMUTABLE) {
                changes.push(Definition::SetVolatility { routine, volatile: has(K::VOLATILE) });
            }
            return Ok(Some(changes).filter(|changes| !changes.is_empty()));
        }
        K::ALTER_DATABASE | K::ALTER_ROLE | K::ALTER_USER
            if node.words().contains("set search_path") =>
        {
            Definition::DefaultSearchPath
        }
        K::CREATE_OPERATOR => Definition::Ambient(support_functions(node)),
        K::CREATE_CAST => Definition::Ambient(node.name_in(&NAMES).into_iter().collect()),
        _ => return Ok(None),
    };
    Ok(Some(vec![definition]))
}

/// A routine's name with the argument types that follow it, if any do.
fn signature(name: SyntaxNode) -> Lowered<ObjectName> {
    let list = name.one(K::PARAM_LIST).or_else(|| name.next_sibling());
    let list = list.filter(|list| list.kind() == K::PARAM_LIST);
    Ok(ObjectName {
        class: Class::Routine(list.as_ref().map(argument_types)),
        name: name.name_in(&[K::PATH_REF])?,
    })
}

fn aggregate(node: &SyntaxNode) -> Lowered<RoutineDefinition> {
    let calls = support_functions(node).into_iter().map(|name| Expr::Call(name, Vec::new()));
    let mut body = Procedure::default();
    body.add(evaluation(calls.collect()));
    Ok(RoutineDefinition {
        name: node.name_in(&[K::PATH])?,
        arguments: node.one(K::PARAM_LIST).as_ref().map(argument_types).unwrap_or_default(),
        volatile: true,
        aggregate: true,
        body,
        ..RoutineDefinition::default()
    })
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

/// A statement that only evaluates these expressions.
pub(super) fn evaluation(expressions: Vec<Expr>) -> StatementKind {
    let calls = expressions.iter().flat_map(Expr::parts).filter_map(|part| match part {
        Expr::Call(name, _) => Some(name.clone()),
        _ => None,
    });
    StatementKind::Query(Box::new(Query {
        calls: calls.collect(),
        ..plain(QueryBody::Values(vec![expressions]))
    }))
}

fn argument_types(list: &SyntaxNode) -> Vec<TypeName> {
    let parameters = list.all(K::PARAM);
    let inputs = parameters.iter().filter(|parameter| !parameter.has(K::PARAM_OUT));
    inputs.map(|parameter| TypeName::among(parameter).unwrap_or_default()).collect()
}

fn is_strict(option: &SyntaxNode) -> bool {
    matches!(option.words().as_str(), "strict" | "returns null on null input")
}

fn argument_names(list: &SyntaxNode) -> Vec<Option<String>> {
    let parameters = list.all(K::PARAM);
    let is_plain =
        |parameter: &&SyntaxNode| !parameter.has(K::PARAM_OUT) && !parameter.has(K::PARAM_VARIADIC);
    let name = |parameter: &SyntaxNode| parameter.one(K::PARAM_NAME).map(|name| name.identifier());
    parameters.iter().take_while(is_plain).map(name).collect()
}

/// The search path that the routine's SET clause gives it.
fn own_search_path(options: &SyntaxNode) -> Option<Vec<String>> {
    let sets_path = |option: &SyntaxNode| option.words().starts_with("set search_path");
    let values = setting_values(&options.children().find(sets_path)?);
    (!values.is_empty()).then_some(values)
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
        argument_names: node.one(K::PARAM_LIST).as_ref().map(argument_names).unwrap_or_default(),
        strict: options.children().any(|option| is_strict(&option)),
        volatile: !options.has(K::STABLE) && !options.has(K::IMMUTABLE),
        aggregate: false,
        returns_set: node.one(K::RET_TYPE).is_some_and(|result| {
            let tokens = result.tokens();
            tokens.iter().any(|token| matches!(token.kind(), K::SETOF_KW | K::TABLE_KW))
        }),
        types: TypeName::all_in(node),
        search_path: own_search_path(&options),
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
    let mut procedure = Procedure::default();
    for part in &parts {
        procedure.add(lower(part)?);
    }
    Ok(procedure)
}

pub(super) fn do_block(node: &SyntaxNode) -> Procedure {
    let Some(text) = node.one(K::LITERAL).and_then(|literal| literal.string()) else {
        let mut unreadable = Procedure::default();
        unreadable.hide("its body is not a plain string".to_owned());
        return unreadable;
    };
    body(language(node, K::DO_LANGUAGE).as_deref().unwrap_or("plpgsql"), &text)
}

fn body(language: &str, text: &str) -> Procedure {
    let mut procedure = Procedure::default();
    match language {
        "plpgsql" => return plpgsql::read(text),
        "sql" => procedure.add_sql(text),
        "c" | "internal" => procedure.give_up(format!("it is written in {language}")),
        _ => procedure.hide(format!("it is written in {language}")),
    }
    procedure
}

impl Procedure {
    fn add(&mut self, statement: StatementKind) {
        self.steps.push(Instruction::Run(self.statements.len()));
        self.statements.push(statement);
    }

    pub(super) fn add_sql(&mut self, text: &str) {
        for statement in super::parse(text) {
            match statement {
                Ok(statement) => self.add(statement.kind),
                Err(error) => {
                    self.hide(format!("it has SQL that cannot be read ({})", error.problem));
                }
            }
        }
    }

    /// Records a part that cannot be read.
    pub(super) fn give_up(&mut self, reason: String) {
        self.unreadable.get_or_insert(reason);
    }

    /// Records a part that cannot be read, and that may also change the schema.
    pub(super) fn hide(&mut self, reason: String) {
        self.give_up(reason.clone());
        self.steps.push(Instruction::Hidden { reason, pattern: None, command: None });
    }
}
