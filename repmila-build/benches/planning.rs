//! How long the whole build step takes, unoptimised as Cargo runs it:
//! `cargo bench -p repmila-build --profile dev`.

use std::fs;
use std::time::Instant;

use repmila_build::__private::instructions_for;

/// Functions of five distinct statements, with a branch, a loop and a helper.
fn application(folder: &std::path::Path, count: usize) -> std::io::Result<()> {
    let table = |n| {
        format!(
            "CREATE TABLE t{n} (id int PRIMARY KEY, a int, b int, c int);\nCREATE TABLE log{n} (id serial PRIMARY KEY, t int REFERENCES t{n});\n"
        )
    };
    let function = |n: usize| {
        let (t, u) = (n % 20, (n * 7 + 3) % 20);
        format!(
            r#"async fn read{n}(tx: &mut Tx<'_>, id: i32) -> Result<i32> {{ query_scalar("SELECT a + {n} FROM t{t} WHERE id = $1").bind(id).fetch_one(tx).await }}
            #[transaction] pub async fn f{n}(tx: &mut Tx<'_>, id: i32, others: &[i32]) -> Result<()> {{
                let value = read{n}(tx, id).await?;
                if value > 0 {{ query("UPDATE t{t} SET a = $2 + {n} WHERE id = $1").bind(id).bind(value).execute(&mut *tx).await?; }}
                else {{ query("SELECT b, {n} FROM t{u} WHERE id = $1").bind(value).fetch_one(&mut *tx).await?; }}
                for other in others {{ query("UPDATE t{u} SET b = b + {n} WHERE id = $1").bind(other).execute(&mut *tx).await?; }}
                query("INSERT INTO log{t} (t) VALUES ($1 + {n})").bind(id).execute(&mut *tx).await?;
                Ok(())
            }}
            "#
        )
    };
    fs::create_dir_all(folder.join("src"))?;
    fs::create_dir_all(folder.join("migrations"))?;
    fs::write(folder.join("Cargo.toml"), "[package]\nname = \"app\"")?;
    fs::write(folder.join("migrations/1_init.sql"), (0..20).map(table).collect::<String>())?;
    fs::write(folder.join("src/lib.rs"), (0..count).map(function).collect::<String>())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let mut smallest = None;
    for count in [50, 200] {
        application(folder.path(), count)?;
        let start = Instant::now();
        let instructions = instructions_for(folder.path(), &folder.path().join("out"));
        let time = start.elapsed();
        let index = fs::read_to_string(folder.path().join("out/repmila/functions.txt"))?;
        if index.matches("Planned(").count() != count {
            return Err(format!("the build step has refused a function: {instructions:?}").into());
        }
        println!(
            "{count} functions: {time:.2?} ({:.1} times the first)",
            time.div_duration_f64(*smallest.get_or_insert(time))
        );
    }
    Ok(())
}
