//! Prints the folder that holds the `initdb`, `psql` and `pg_dump` which the tests use.

fn main() -> Result<(), repmila_test_postgres::Error> {
    println!("{}", repmila_test_postgres::programs()?.display());
    Ok(())
}
