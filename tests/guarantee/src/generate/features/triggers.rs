//! A trigger that reads or writes another table.

use super::Feature;
use crate::generate::author::Author;
use crate::generate::changes;

pub static FEATURE: Feature = Feature {
    name: "triggers",
    percent: 8,
    add,
    is_in: |application| application.schema.contains("CREATE TRIGGER react"),
};

fn add(author: &mut Author) {
    author.schema.grow_to(2);
    let other = author.schema.neighbour().clone();
    let (event, body) = if author.chance(30) {
        let read = format!("SELECT a FROM {} WHERE {}", other.name, other.row_with_id("NEW.id"));
        ("BEFORE INSERT OR UPDATE", format!("NEW.b := coalesce(({read}), 0); RETURN NEW;"))
    } else {
        let (event, row) = author.pick(&[
            ("AFTER UPDATE", "NEW"),
            ("AFTER UPDATE OF a", "NEW"),
            ("AFTER INSERT", "NEW"),
            ("AFTER DELETE", "OLD"),
        ]);
        match event {
            "AFTER INSERT" => author.shapes.push(changes::insert),
            "AFTER DELETE" => author.shapes.push(changes::delete),
            _ => {}
        }
        let id = if author.chance(50) { format!("{row}.id") } else { "0".to_owned() };
        // The writes commute, because the order in which a statement visits rows is not defined.
        let update = format!("UPDATE {} SET b = b + {row}.a + 1", other.name);
        (event, format!("{update} WHERE {}; RETURN {row};", other.row_with_id(&id)))
    };
    author.schema.define(&format!(
        "CREATE FUNCTION react() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body} END $$;"
    ));
    author.schema.define(&format!(
        "CREATE TRIGGER react {event} ON $TABLE FOR EACH ROW EXECUTE FUNCTION react();"
    ));
}
