//! Names the values that only the database knows.

use std::collections::HashMap;

use crate::effects::{LocalId, SqlValue};

/// Hands out the ids of local values, which are all different throughout one SQL text.
#[derive(Default)]
pub struct LocalValues {
    count: usize,
    in_domains: HashMap<(LocalId, String), LocalId>,
}

impl LocalValues {
    fn next_id(&mut self) -> LocalId {
        self.count += 1;
        LocalId(self.count)
    }

    /// A value that is the same throughout the statement, and otherwise unknown.
    pub fn fresh(&mut self) -> SqlValue {
        SqlValue::Local(self.next_id())
    }

    pub fn random(&mut self) -> SqlValue {
        SqlValue::Random(self.next_id())
    }

    /// The id that a value has among the values of one domain.
    pub fn in_domain(&mut self, id: LocalId, domain: String) -> LocalId {
        let unused = self.next_id();
        *self.in_domains.entry((id, domain)).or_insert(unused)
    }
}

/// The arguments and variables of a function, at one point of its body. A variable is named by a path such as
/// `new.id`, and an argument also as `$1`.
#[derive(Default)]
pub struct Variables {
    /// Those that keep their value throughout the body.
    fixed: HashMap<Vec<String>, SqlValue>,
    /// The others that have been used since they were last assigned.
    changing: HashMap<Vec<String>, SqlValue>,
}

impl Variables {
    pub fn fix(&mut self, path: &[&str], value: SqlValue) {
        self.fixed.insert(path.iter().map(|name| (*name).to_owned()).collect(), value);
    }

    pub fn value(&mut self, path: &[String], locals: &mut LocalValues) -> SqlValue {
        match self.fixed.get(path) {
            Some(value) => value.clone(),
            None => self.changing.entry(path.to_vec()).or_insert_with(|| locals.fresh()).clone(),
        }
    }

    pub fn note_assignment(&mut self, variable: &str) {
        // An argument has both a name and a number.
        let may_be_meant =
            |name: &String| name == variable || name.starts_with('$') || variable.starts_with('$');
        self.changing.retain(|path, _| !path.iter().any(may_be_meant));
    }

    pub fn note_any_assignment(&mut self) {
        self.changing.clear();
    }
}
