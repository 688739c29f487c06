//! Simplifies control flow whose leaves are statements.

use super::flow::{Flow, replace_leaves};
use super::simplify::simplify_and_merge;
use super::{Body, Operation};

/// The operations of one statement, compared by their outlines.
struct Statement(Vec<Operation>);

impl PartialEq for Statement {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
            && self.0.iter().zip(&other.0).all(|(own, other)| own.can_merge_with(other))
    }
}

/// [Simplifies](super::simplify()) a template's body. Branches with the same outline become one
/// branch, which has the terms that they share and the weaker of their locks.
pub fn simplify_body(body: &Body) -> Body {
    let statements = replace_leaves(body, &mut |operations: &Vec<Operation>| {
        vec![Flow::Do(Statement(operations.clone()))]
    });
    let simple = simplify_and_merge(statements, &|kept: &mut Statement, dropped: &Statement| {
        for (kept, dropped) in kept.0.iter_mut().zip(&dropped.0) {
            kept.merge(dropped);
        }
    });
    replace_leaves(&simple, &mut |statement: &Statement| vec![Flow::Do(statement.0.clone())])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Template;

    fn simplified(notation: &str) -> String {
        let template = Template::parse("", notation).unwrap();
        Template::new(String::new(), simplify_body(template.body())).to_string()
    }

    #[test]
    fn merged_branches_keep_only_the_terms_that_hold_on_both() {
        let branches =
            "either { A[*: t sets {a = 1, b = $x}] } or { A[*: t sets {a = 2, b = $x}] }";
        assert_eq!(simplified(branches), "A[*: t sets {b = $x}]\n");
    }

    #[test]
    fn merged_branches_keep_the_weaker_lock() {
        let branches = "either { L[X: t{a} for update] } or { L[X: t{a} for share] }";
        assert_eq!(simplified(branches), "L[X: t{a} for share]\n");
    }

    /// The notation does not show this mark, so two branches can differ in nothing else.
    #[test]
    fn merged_branches_may_free_an_unread_key_if_either_may() {
        for marked in [0, 1] {
            let branches = "either { D[X: t{a}] } or { D[X: t{a}] }";
            let mut template = Template::parse("", branches).unwrap();
            template.operations_mut().nth(marked).unwrap().keys.frees_unread_key = true;
            let merged = Template::new(String::new(), simplify_body(template.body()));
            let marks: Vec<_> = merged.operations().map(|own| own.keys.frees_unread_key).collect();
            assert_eq!(marks, [true], "with the mark on branch {marked}");
        }
    }

    #[test]
    fn merged_branches_lose_a_key_that_differs_in_one_column() {
        let branches = "either { K[*: t{} at {a = 1, b = 1}] } or { K[*: t{} at {a = 1, b = 2}] }";
        assert_eq!(simplified(branches), "K[*: t{}]\n");
    }
}
