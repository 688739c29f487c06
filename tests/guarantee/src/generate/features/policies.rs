//! Row policies. They hide rows from statements, locks and probes, and not from constraints.

use super::Feature;
use crate::application::{Fetch, Statement, Step, Value, Variable};
use crate::generate::author::Author;
use crate::generate::changes;
use crate::generate::schema::Column;

pub static FEATURE: Feature = Feature {
    name: "row policies",
    percent: 10,
    add,
    is_in: |application| application.schema.contains("CREATE POLICY"),
};

fn add(author: &mut Author) {
    let condition = match author.rng.u8(..4) {
        0 => "b % 4 <> 3".to_owned(),
        1 => allowed_by_another_table(author),
        _ => owned_by_the_caller(author),
    };
    author.schema.define("ALTER TABLE $TABLE ENABLE ROW LEVEL SECURITY;");
    if author.chance(65) {
        author.schema.define(&format!("CREATE POLICY own ON $TABLE USING ({condition});"));
    } else {
        // Every row can be read, but a locking read is subject to the policy for UPDATE.
        author.schema.define("CREATE POLICY everyone ON $TABLE USING (true);");
        author.schema.define(&format!(
            "CREATE POLICY own ON $TABLE AS RESTRICTIVE FOR UPDATE USING ({condition}) WITH CHECK (true);"
        ));
    }
    if author.chance(35) {
        author.shapes.push(changes::delete);
        author.add_one_of(&[changes::insert, changes::insert_if_absent, changes::upsert]);
    }
}

fn allowed_by_another_table(author: &mut Author) -> String {
    author.schema.grow_to(2);
    let other = author.schema.neighbour();
    let row = other.row_with_id("$TABLE.id");
    format!("NOT EXISTS (SELECT FROM {} WHERE {row} AND a % 3 = 0)", other.name)
}

fn owned_by_the_caller(author: &mut Author) -> String {
    author.schema.focus().columns.push(Column {
        name: "owner",
        constraints: "NOT NULL DEFAULT current_setting('app.person')::int",
        is_unique: false,
        start: |rng, _| Some(rng.i32(0..2)),
        written: None,
    });
    let sign_in = Statement {
        sql: "SELECT set_config('app.person', $1::text, true)".to_owned(),
        binds: vec![Value::Parity(Variable::X)],
    };
    author.prologue.push(Step::Send(sign_in, Fetch::Execute, Default::default()));
    "owner = current_setting('app.person')::int".to_owned()
}
