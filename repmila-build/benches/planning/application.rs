//! Writes an application of everyday functions, of any size.
//!
//! It grows by *areas*. Each has four tables, a migration and a module with ten functions. All areas also
//! use the same four hot tables, so the whole application is one web of conflicts.

use std::path::Path;
use std::{fs, io};

pub const FUNCTIONS_PER_AREA: usize = 10;

/// This stands for the area's number in the two texts of an area.
const NUMBER: &str = "_N";

pub fn write(folder: &Path, functions: usize) -> io::Result<()> {
    fs::create_dir_all(folder.join("src"))?;
    fs::create_dir_all(folder.join("migrations"))?;
    fs::write(folder.join("Cargo.toml"), "[package]\nname = \"app\"")?;
    fs::write(folder.join("migrations/1_shared.sql"), include_str!("shared.sql"))?;
    let mut root = include_str!("shared.rs.txt").to_owned();
    for area in 0..functions / FUNCTIONS_PER_AREA {
        let numbered = |text: &str| text.replace(NUMBER, &format!("_{area}"));
        let migration = folder.join(format!("migrations/{}_area.sql", area + 2));
        fs::write(migration, numbered(include_str!("area.sql")))?;
        let module = folder.join(format!("src/area_{area}.rs"));
        fs::write(module, numbered(include_str!("area.rs.txt")))?;
        root += &format!("pub mod area_{area};\n");
    }
    fs::write(folder.join("src/lib.rs"), root)
}
