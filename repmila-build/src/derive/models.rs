//! What the schema and the settings make of a statement.

use std::collections::HashMap;
use std::rc::Rc;

use repmila_core::Template;

use super::key_marks::KeyMarks;
use super::{Accept, Ignore};
use crate::base::Problem;
use crate::effects::Effects;
use crate::schema::Schema;

/// Works out the effects of each SQL text, once.
pub struct Models {
    pub schema: Schema,
    pub ignore: Ignore,
    pub accept: Accept,
    key_marks: KeyMarks,
    known: HashMap<Rc<str>, Result<Rc<Effects>, Problem>>,
}

impl Models {
    pub fn new(schema: Schema, ignore: Ignore) -> Self {
        let key_marks = KeyMarks::new(&schema);
        Self { schema, ignore, accept: Accept::default(), key_marks, known: HashMap::new() }
    }

    pub fn of(&mut self, sql: &Rc<str>) -> Result<Rc<Effects>, Problem> {
        self.known
            .entry(sql.clone())
            .or_insert_with(|| Effects::new(&self.schema, sql).map(Rc::new))
            .clone()
    }

    /// Marks what each operation has to do with the unique and foreign keys of its table.
    pub fn mark_keys(&self, template: &mut Template) {
        self.key_marks.mark(template);
    }
}
