//! The handle by which an application refers to all of its transaction functions.

use std::fmt;

use crate::{__private, Level};

/// The transaction functions that were analysed together. [`workload!`](crate::workload!) makes
/// one.
#[derive(Clone, Copy)]
pub struct Workload(pub(crate) &'static __private::Workload);

impl Workload {
    /// Each function's level in the plan that the program was built to run.
    pub fn levels(self) -> impl Iterator<Item = (&'static str, Level)> {
        self.0.candidates.iter().take(1).flat_map(|plan| plan.levels).copied()
    }

    /// The reads that the plan promotes, as the `promote` setting names them.
    pub fn promoted(self) -> impl Iterator<Item = &'static str> {
        self.0.candidates.iter().take(1).flat_map(|plan| plan.promote).copied()
    }
}

impl fmt::Debug for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Workload({:016x})", self.0.id)
    }
}

/// The [`Workload`] of the crate that it is written in, for [`Db::verify`](crate::Db::verify) and
/// [`tuning`](crate::tuning).
///
/// ```
/// # #[cfg(any())] // A doctest has no build script, so `tests/compile` builds this example.
/// async fn start(url: &str) -> sqlx::Result<repmila_sqlx::Db> {
///     let db = repmila_sqlx::Db::connect(url).await?;
///     db.verify(repmila_sqlx::workload!()).await?;
///     Ok(db)
/// }
/// ```
#[macro_export]
macro_rules! workload {
    () => {{
        use $crate::__private::*;
        #[allow(clippy::unreadable_literal)]
        static WORKLOAD: Workload = ::core::include!(::core::concat!(
            ::core::env!(
                "OUT_DIR",
                "`workload!` needs a build.rs that calls `repmila_build::run()`"
            ),
            "/repmila/workload.rs"
        ));
        WORKLOAD.handle()
    }};
}
