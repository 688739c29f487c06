//! Works out the text of `EXECUTE format(…)` in a function that a migration calls with constants.

use std::collections::HashMap;

use crate::sql::{Expr, RoutineDefinition, quote, string_value};

/// The arguments of one call whose values are known, by their names and as `$1`, `$2` and so on.
#[derive(Clone, Default)]
pub(super) struct Arguments(HashMap<String, Argument>);

#[derive(Clone)]
enum Argument {
    Text(String),
    /// A `regclass`, as the call spells it. PostgreSQL may print the same table's name in another way.
    Table(String),
}

impl Arguments {
    pub fn of_call(routine: &RoutineDefinition, given: &[Expr]) -> Self {
        let mut known = HashMap::new();
        let parameters = routine.argument_names.iter().zip(&routine.arguments);
        for (position, ((name, data_type), value)) in parameters.zip(given).enumerate() {
            let names: Vec<_> =
                name.iter().cloned().chain([format!("${}", position + 1)]).collect();
            let Some(text) = constant(value) else { continue };
            let argument = match data_type.name.name.as_str() {
                _ if data_type.array
                    || !names.iter().all(|name| routine.body.leaves_alone(name)) =>
                {
                    continue;
                }
                "text" | "varchar" | "name" => Argument::Text(text),
                // Under a search path of the function's own, the name could mean another table.
                "regclass" if routine.search_path.is_none() => Argument::Table(text),
                _ => continue,
            };
            known.extend(names.into_iter().map(|name| (name, argument.clone())));
        }
        Self(known)
    }

    /// The text that the expression after EXECUTE comes to, if it is a call of `format` on known values.
    pub fn command(&self, command: &Expr) -> Option<String> {
        let Expr::Call(function, arguments) = command else { return None };
        let (pattern, values) = arguments.split_first().filter(|_| function.name == "format")?;
        let values: Vec<_> = values.iter().map(|value| self.value(value)).collect::<Option<_>>()?;
        format(&constant(pattern)?, &values)
    }

    fn value(&self, expr: &Expr) -> Option<Argument> {
        match expr {
            Expr::Column(path) if path.len() == 1 => self.0.get(&path[0]).cloned(),
            Expr::Parameter(number) => self.0.get(&format!("${number}")).cloned(),
            _ => match expr.operands_of("_ || _") {
                Some([left, right]) => Some(Argument::Text(
                    self.value(left)?.printed()? + &self.value(right)?.printed()?,
                )),
                _ => constant(expr).map(Argument::Text),
            },
        }
    }
}

impl Argument {
    /// The text that PostgreSQL prints for it, if that is sure.
    fn printed(&self) -> Option<String> {
        match self {
            Self::Text(text) => Some(text.clone()),
            Self::Table(name) => name.chars().all(is_plain_letter).then(|| name.clone()),
        }
    }
}

fn is_plain_letter(letter: char) -> bool {
    letter.is_ascii_lowercase() || letter.is_ascii_digit() || letter == '_'
}

fn constant(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Constant(literal) => string_value(literal),
        Expr::Cast(inner, to) if to == "text" || to == "regclass" => constant(inner),
        _ => None,
    }
}

/// Does what PostgreSQL's `format` does, for a pattern without widths.
fn format(pattern: &str, values: &[Argument]) -> Option<String> {
    let mut text = String::new();
    let mut rest = pattern;
    let mut next = 0;
    while let Some((before, hole)) = rest.split_once('%') {
        text += before;
        if let Some(after) = hole.strip_prefix('%') {
            text.push('%');
            rest = after;
            continue;
        }
        let mut style = hole.trim_start_matches(|letter: char| letter.is_ascii_digit());
        if let Ok(number) = hole[..hole.len() - style.len()].parse::<usize>() {
            style = style.strip_prefix('$')?;
            next = number.checked_sub(1)?;
        }
        let value = values.get(next)?;
        next += 1;
        let (letter, after) = style.split_at_checked(1)?;
        let stands_alone = text.ends_with(char::is_whitespace)
            && after.chars().next().is_none_or(|mark| mark.is_whitespace() || "(;".contains(mark));
        text += &match (letter, value) {
            // As a whole name, each spelling means the same table.
            ("s", Argument::Table(name)) if stands_alone => name.clone(),
            ("s", _) => value.printed()?,
            ("I", _) if stands_alone => quote(&value.printed()?),
            ("I", _) => identifier(&value.printed()?),
            ("L", _) => format!("'{}'", value.printed()?.replace('\'', "''")),
            _ => return None,
        };
        rest = after;
    }
    Some(text + rest)
}

/// A plain name gets no quotes, so that it can be part of a longer one, as in `%I_stamp`.
fn identifier(name: &str) -> String {
    if name.chars().all(is_plain_letter) { name.to_owned() } else { quote(name) }
}
