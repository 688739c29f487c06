//! Tells from a statement's words alone what it is likely to be for. Only the scan may rely on these answers.

use std::collections::{BTreeMap, BTreeSet};

use super::lexer::{Token, tokens, without_first};

fn word(token: &Token<'_>) -> String {
    match token.text.strip_prefix('"') {
        Some(quoted) => quoted.trim_end_matches('"').to_owned(),
        None => token.text.to_ascii_lowercase(),
    }
}

fn parameters(tokens: &[Token<'_>]) -> BTreeSet<usize> {
    tokens.iter().filter_map(|token| token.text.strip_prefix('$')?.parse().ok()).collect()
}

/// What the words of one statement show.
#[derive(Clone, Default)]
pub struct Wording {
    /// The words after its first FROM or WHERE, up to any GROUP BY, ORDER BY or RETURNING. Each column that picks its rows is among them.
    pub condition: BTreeSet<String>,
    /// The columns that it compares without regard to case.
    pub caseless: BTreeSet<String>,
    /// It asks something of a set of rows as a whole, such as that there is none or how many there are.
    pub weighs_rows: bool,
    /// It picks the first rows of a set.
    pub picks_first: bool,
    /// How many values each row of its answer has, unless a `*` hides that.
    pub width: Option<usize>,
    /// The first `column = …` of its SET lists, for each column.
    pub assignments: BTreeMap<String, Assignment>,
}

impl Wording {
    pub fn of(text: &str) -> Self {
        let all = tokens(text);
        let from_first_clause = all.iter().skip_while(|token| !token.is_any(&["from", "where"]));
        let weighs_rows = all.windows(2).any(|pair| {
            pair[0].is("not") && pair[1].is("exists")
                || pair[0].is_any(&["avg", "count", "max", "min", "sum"]) && pair[1].is("(")
        });
        Self {
            condition: from_first_clause
                .take_while(|token| !token.is_any(&["returning", "group", "order"]))
                .map(word)
                .collect(),
            caseless: caseless_columns(&all),
            weighs_rows,
            picks_first: all.iter().any(|token| token.is("limit")),
            width: width_of_answer(&all),
            assignments: assignments(&all),
        }
    }
}

fn caseless_columns(all: &[Token<'_>]) -> BTreeSet<String> {
    let mut columns = BTreeSet::new();
    for (position, pair) in all.windows(2).enumerate() {
        if pair[1].is("ilike") {
            columns.insert(word(&pair[0]));
        } else if pair[0].is_any(&["lower", "upper"]) && pair[1].is("(") {
            columns.extend(up_to_end_of_value(without_first(all, position + 2)).iter().map(word));
        }
    }
    columns
}

fn width_of_answer(all: &[Token<'_>]) -> Option<usize> {
    let mut depth = 0;
    let mut width = Some(0);
    let mut is_in_list = false;
    for (position, token) in all.iter().enumerate() {
        depth += i32::from(token.is_any(&["(", "["])) - i32::from(token.is_any(&[")", "]"]));
        if depth > 0 {
            continue;
        }
        if token.is_any(&["select", "returning"]) {
            is_in_list = true;
            width = Some(1);
        } else if token.is("from") {
            is_in_list = false;
        } else if is_in_list && token.is(",") {
            width = width.map(|so_far| so_far + 1);
        } else if is_in_list
            && token.is("*")
            && all[position - 1].is_any(&["select", "returning", ",", "."])
        {
            width = None;
        }
    }
    width
}

/// What a statement gives one column of a row that exists.
#[derive(Clone)]
pub struct Assignment {
    /// The numbers of the parameters that the value is made from.
    pub parameters: BTreeSet<usize>,
    /// The value is the old one with something added or taken away.
    pub accumulates: bool,
    pub subtracts: bool,
}

fn assignments(all: &[Token<'_>]) -> BTreeMap<String, Assignment> {
    let mut found = BTreeMap::new();
    let Some(set) = all.iter().position(|token| token.is("set")) else { return found };
    for (start, three) in all.windows(3).enumerate().skip(set) {
        if !three[0].is_any(&["set", ","]) || !three[2].is("=") {
            continue;
        }
        let column = word(&three[1]);
        let value = up_to_end_of_value(without_first(all, start + 3));
        let mut own = parameters(value);
        if value.iter().any(|token| token.is("excluded")) {
            own.extend(inserted_parameters(&all[..set], &column));
        }
        let has_arithmetic = value.iter().any(|token| token.is_any(&["+", "-", "|"]));
        let accumulates = has_arithmetic && value.iter().any(|token| word(token) == column);
        let subtracts = value.iter().any(|token| token.is("-"));
        found.entry(column).or_insert(Assignment { parameters: own, accumulates, subtracts });
    }
    found
}

/// The tokens up to the comma, the closing parenthesis or the clause that ends the first value of a list.
fn up_to_end_of_value<'t, 'a>(tokens: &'t [Token<'a>]) -> &'t [Token<'a>] {
    let mut depth = 0;
    for (position, token) in tokens.iter().enumerate() {
        if depth == 0 && token.is_any(&[",", ")", ";", "from", "where", "returning"]) {
            return &tokens[..position];
        }
        depth += i32::from(token.is_any(&["(", "["])) - i32::from(token.is_any(&[")", "]"]));
    }
    tokens
}

/// The parameters that `INSERT … (columns) VALUES (…)` gives a column. For any other form, it is all that the INSERT has.
fn inserted_parameters(insert: &[Token<'_>], column: &str) -> BTreeSet<usize> {
    let in_values = || {
        let values = insert.iter().position(|token| token.is("values"))?;
        let columns = insert[..values].rsplit(|token| token.is("(")).next()?;
        let position = columns.iter().step_by(2).position(|token| word(token) == column)?;
        let mut rest = without_first(insert, values + 2);
        for _ in 0..position {
            rest = without_first(rest, up_to_end_of_value(rest).len() + 1);
        }
        Some(up_to_end_of_value(rest))
    };
    parameters(in_values().unwrap_or(insert))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assigned(column: &str, text: &str) -> Option<(Vec<usize>, bool)> {
        Wording::of(text)
            .assignments
            .remove(column)
            .map(|own| (own.parameters.into_iter().collect(), own.accumulates))
    }

    #[test]
    fn an_assignment_has_only_the_parameters_of_its_own_value() {
        let text = r#"UPDATE t SET a = coalesce($2, a), "B" = "B" - $3 WHERE id = $1 AND c = $4"#;
        assert_eq!(assigned("a", text), Some((vec![2], false)));
        assert_eq!(assigned("B", text), Some((vec![3], true)));
        assert_eq!(assigned("c", text), None);
    }

    #[test]
    fn the_width_of_an_answer_is_that_of_the_outermost_list() {
        assert_eq!(
            Wording::of("WITH a AS (SELECT x, y, z FROM t) SELECT count(*), x * 2 FROM a, b").width,
            Some(2)
        );
        assert_eq!(Wording::of("SELECT t.*, 1 FROM t").width, None);
        assert_eq!(Wording::of("DELETE FROM t").width, Some(0));
    }

    #[test]
    fn excluded_stands_for_the_value_that_the_insert_has() {
        let text = "INSERT INTO t (id, a, b) VALUES ($1, f($2, $3), $4) ON CONFLICT (id) DO UPDATE SET a = excluded.a";
        assert_eq!(assigned("a", text), Some((vec![2, 3], false)));
    }
}
