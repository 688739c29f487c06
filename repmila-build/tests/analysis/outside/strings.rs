//! Which strings read as SQL on an analysed table, when nothing shows that they are sent.

use super::denying;

/// Those of the texts that are listed when each is a constant that nothing uses.
fn listed<'t>(texts: &[&'t str]) -> Vec<&'t str> {
    let constant = |(number, text)| format!("pub const C{number}: &str = {text:?}; // {number}.\n");
    let source: String = texts.iter().enumerate().map(constant).collect();
    let places = super::listed(&denying(&source).plan());
    let is_listed = |number| places.contains(&super::marked(&source, &format!("// {number}."))[0]);
    texts
        .iter()
        .enumerate()
        .filter(|(number, _)| is_listed(*number))
        .map(|(_, text)| *text)
        .collect()
}

#[test]
fn whole_statements_are_sql_in_any_spelling() {
    let texts = [
        "select balance from account",
        "Select * from account",
        "/* nightly */ delete from \"account\"",
        "\n  WITH gone AS (DELETE FROM public.account RETURNING id) SELECT * FROM gone",
        "SELECT * FROM rich",
        "TABLE account",
        "TRUNCATE note, account",
        "truncate table account cascade",
        "copy account from stdin",
        "COPY account TO STDOUT",
        "ALTER TABLE account ADD COLUMN closed bool",
        "BEGIN; UPDATE account SET balance = 0; COMMIT",
        "DO $$ BEGIN UPDATE account SET balance = 0; END $$",
        "update account set balance = 0 where 'the' = 'failed'",
    ];
    assert_eq!(listed(&texts), texts);
}

#[test]
fn format_strings_and_pieces_of_a_builder_are_sql() {
    let texts = [
        "SELECT {columns} FROM account WHERE {}",
        "select {columns} from account order by {order}",
        "UPDATE account SET ",
        "update account a set {assignments}",
        "UPDATE account ",
        "INSERT INTO account (id, balance) ",
        "insert into account (id, balance) ",
        "delete from account where id in (",
        " FROM note n, account a",
        " left join account a on a.id = n.id",
        " from account where true",
        " AND id IN (SELECT id FROM rich)",
        "DELETE FROM {table}",
        "TRUNCATE {schema}.{table}",
    ];
    assert_eq!(listed(&texts), texts);
}

#[test]
fn prose_is_not_sql() {
    let texts = [
        "update account failed",
        "update account",
        "Update account settings",
        "select an account from the list",
        "select an amount from account {id}",
        "Select amount from account",
        "Delete from account",
        "delete from account failed",
        "DELETE FROM account: {error}",
        "failed to INSERT INTO account",
        "could not read from account where it was stored",
        "transfer from account {from} to account {to}",
        "withdrawn from account on {date}",
        "insert into account history",
        "join account",
        "lock account",
        "copy account number",
        "table account",
        "delete from {path}",
        "message from {name}",
        "account",
    ];
    assert_eq!(listed(&texts), [""; 0]);
}

#[test]
fn sql_on_other_tables_is_not_listed() {
    let texts = [
        "SELECT body FROM note",
        "SELECT {columns} FROM note WHERE body = 'FROM account'",
        "DELETE FROM account_archive WHERE {}",
        "UPDATE note SET account = ",
        "SELECT 1 -- FROM account",
    ];
    assert_eq!(listed(&texts), [""; 0]);
}
