//! The schema that the build reads, against the one that PostgreSQL makes.

mod histories;
mod verify;

use repmila_migration_tests::Model;

/// What the build makes of one migration, which it must be able to read.
fn model(migration: &str) -> Model {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, migration).unwrap();
    let model = Model::read(file.path());
    assert!(model.errors.is_empty(), "{:?} in {migration}", model.errors);
    model
}
