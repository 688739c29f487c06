//! Gives a derived template readable names: a row is named after its table, and a value after the
//! first column that holds it.

use std::collections::{HashMap, HashSet};

use repmila_core::__private::{Term, ValueName};
use repmila_core::{Row, Template};

pub(super) fn name_rows_and_values(template: &mut Template) {
    let mut rows = Renaming::default();
    let mut values = Renaming::default();
    for operation in template.operations_mut() {
        if let Row::Variable(variable) = &mut operation.row {
            *variable = rows.new_name(variable, &operation.table);
        }
        for (column, term) in operation.terms.all_mut() {
            if let Term::Bound(name) | Term::Computed(name) | Term::Random(name) = term {
                let ValueName(name) = name;
                *name = values.new_name(name, column);
            }
        }
    }
}

/// Gives different things different names.
#[derive(Default)]
struct Renaming {
    /// By the old name.
    new_names: HashMap<String, String>,
    taken: HashSet<String>,
}

impl Renaming {
    /// The first time, this is `after`, with a number if something else has that name.
    fn new_name(&mut self, old_name: &str, after: &str) -> String {
        if let Some(name) = self.new_names.get(old_name) {
            return name.clone();
        }
        let stem = after.replace(|c: char| !c.is_alphanumeric(), "_");
        let mut name = stem.clone();
        let mut number = 1;
        while !self.taken.insert(name.clone()) {
            number += 1;
            name = format!("{stem}{number}");
        }
        self.new_names.insert(old_name.to_owned(), name.clone());
        name
    }
}
