//! How long the whole build step takes, unoptimised as Cargo runs it:
//! `cargo test --workspace --bench planning`.
//!
//! Numbers after `--` replace the sizes, in functions. Each time is also given as a multiple of the
//! first size's.

mod application;

use std::error::Error;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs};

use application::FUNCTIONS_PER_AREA;
use repmila_build::__private::api::{with_stack, write_lock};
use repmila_build::__private::instructions_for;

const SIZES: [usize; 2] = [200, 2000];

/// How long one build step took.
#[derive(Clone, Copy)]
struct Cost {
    elapsed: Duration,
    /// A busy machine changes this less. It is `None` where the system does not tell it.
    on_processor: Option<Duration>,
}

impl Cost {
    fn beside(self, first: Self) -> String {
        let with_ratio = |own: Duration, first: Duration| {
            format!("{own:.2?} ({:.1} times)", own.div_duration_f64(first))
        };
        let mut text = with_ratio(self.elapsed, first.elapsed);
        if let Some((own, first)) = self.on_processor.zip(first.on_processor) {
            text += &format!(", on the processor {}", with_ratio(own, first));
        }
        text
    }
}

/// The time that this process has run so far. Linux gives it in hundredths of a second, as the 12th and
/// 13th fields after the program's name.
fn processor_time() -> Option<Duration> {
    let status = fs::read_to_string("/proc/self/stat").ok()?;
    let fields = status.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    let ticks: Option<u64> = fields.map(|field| field.parse::<u64>().ok()).sum();
    Some(Duration::from_millis(ticks? * 10))
}

/// Runs the build step, which must plan every function.
fn build(folder: &Path, functions: usize) -> Result<Cost, Box<dyn Error>> {
    let start = Instant::now();
    let before = processor_time();
    let instructions = instructions_for(folder, &folder.join("out"));
    let on_processor = processor_time().zip(before).map(|(after, before)| after - before);
    let cost = Cost { elapsed: start.elapsed(), on_processor };
    let index = fs::read_to_string(folder.join("out/repmila/functions.txt")).unwrap_or_default();
    if index.matches("Planned(").count() != functions {
        return Err(
            format!("the build step has refused a function: {instructions:?}\n{index}").into()
        );
    }
    Ok(cost)
}

fn main() -> Result<(), Box<dyn Error>> {
    let given: Vec<usize> = env::args().filter_map(|argument| argument.parse().ok()).collect();
    let sizes = if given.is_empty() { SIZES.to_vec() } else { given };
    let mut first = None;
    for size in sizes {
        let functions = size.next_multiple_of(FUNCTIONS_PER_AREA);
        let folder = tempfile::tempdir()?;
        let folder = folder.path();
        application::write(folder, functions)?;
        let fresh = build(folder, functions)?;
        if !matches!(with_stack(|| write_lock(folder).is_ok()), Ok(true)) {
            return Err("the lock file could not be written".into());
        }
        let locked = build(folder, functions)?;
        let (first_fresh, first_locked) = *first.get_or_insert((fresh, locked));
        println!("{functions} functions, no lock file: {}", fresh.beside(first_fresh));
        println!("{functions} functions, lock file:    {}", locked.beside(first_locked));
    }
    Ok(())
}
