//! A view that statements of every kind read and write through.

use super::Feature;
use crate::generate::author::Author;
use crate::generate::changes;
use crate::generate::schema::Table;

pub static FEATURE: Feature =
    Feature { name: "views", percent: 12, add, is_in: |application| application.sends("shown") };

fn add(author: &mut Author) {
    let table = author.focus();
    let mut view = define(author, "shown", &table);
    if author.chance(20) {
        view = define(author, "shown_again", &view);
    }
    author.schema.views.push(view);
    if author.chance(40) {
        author.add_one_of(&[changes::delete, changes::move_key]);
        author.add_one_of(&[changes::insert, changes::insert_if_absent, changes::upsert]);
    }
}

/// The view may swap `a` and `b`, and may leave out rows.
fn define(author: &mut Author, name: &str, source: &Table) -> Table {
    let mut columns = source.primary.clone();
    columns.push(author.pick(&["a, b", "b AS a, a AS b"]));
    columns.extend(source.columns.iter().map(|column| column.name));
    let filter =
        author.pick(&["", "", "", " WHERE b % 4 <> 3", " WHERE b % 4 <> 3 WITH CHECK OPTION"]);
    // Without this option, the view's owner reads the table, and no row policy applies to the owner.
    let options = author.pick(&["", " WITH (security_invoker = true)"]);
    author.schema.define(&format!(
        "CREATE VIEW {name}{options} AS SELECT {} FROM {}{filter};",
        columns.join(", "),
        source.name
    ));
    Table { name: name.to_owned(), ..source.clone() }
}
