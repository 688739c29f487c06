//! Finds the functions that can reach the database.

use std::collections::{HashMap, HashSet};

use crate::rust::eval::SENDING_METHODS;
use crate::rust::syntax::name;
use crate::rust::{FunctionId, Program};

/// Whether a function that has this word in its body may send a statement itself.
fn belongs_to_sqlx(word: &str) -> bool {
    SENDING_METHODS.contains(&word)
        || word.starts_with("query")
        || ["begin", "begin_with", "raw_sql", "QueryBuilder"].contains(&word)
}

impl Program {
    /// The functions that make a query themselves, or that may run a future which sends one.
    pub fn senders(&self) -> impl Iterator<Item = FunctionId> {
        let matters = |word: &String| {
            belongs_to_sqlx(word) || ["block_on", "boxed", "pin", "spawn"].contains(&word.as_str())
        };
        self.relevant().filter(move |id| {
            let function = &self[*id];
            function.signature.asyncness.is_some() || function.mentions.iter().any(matters)
        })
    }

    /// Marks the functions that send statements or, going by names alone, call one that does.
    pub(super) fn find_database_users(&mut self) {
        let mut users: HashMap<&str, Vec<usize>> = HashMap::new();
        for (position, function) in self.functions.iter().enumerate() {
            for word in &function.mentions {
                users.entry(word).or_default().push(position);
            }
        }
        let mut renamings: HashMap<&str, Vec<&str>> = HashMap::new();
        for (alias, paths) in self.modules.iter().flat_map(|module| &module.imports) {
            for original in paths.iter().filter_map(|path| path.last()) {
                renamings.entry(original).or_default().push(alias);
            }
        }

        let names: Vec<_> = self.functions.iter().map(|it| name(&it.signature.ident)).collect();
        let mut marked: Vec<_> = self.functions.iter().map(|it| it.is_annotated()).collect();
        let mut pending: Vec<_> = users.keys().copied().filter(|it| belongs_to_sqlx(it)).collect();
        for (name, is_annotated) in names.iter().zip(&marked) {
            if *is_annotated {
                pending.push(name);
            }
        }
        let mut seen = HashSet::new();
        while let Some(word) = pending.pop() {
            if !seen.insert(word) {
                continue;
            }
            pending.extend(renamings.get(word).into_iter().flatten());
            for &user in users.get(word).into_iter().flatten() {
                marked[user] = true;
                pending.push(&names[user]);
            }
        }
        for (function, marked) in self.functions.iter_mut().zip(marked) {
            function.reaches_database = marked;
        }
        for id in self.relevant().collect::<Vec<_>>() {
            self.relevant_by_name.entry(names[id.0].clone()).or_default().push(id);
        }
    }
}
