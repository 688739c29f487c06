//! All that differs between the supported versions of sqlx, but for two methods in `executor`.
//!
//! Each of the two modules has the same items. If both features are on, the crate is for sqlx 0.9.

#[cfg(not(feature = "sqlx-0_9"))]
mod v0_8;
#[cfg(feature = "sqlx-0_9")]
mod v0_9;

#[cfg(not(feature = "sqlx-0_9"))]
pub(crate) use v0_8::*;
#[cfg(feature = "sqlx-0_9")]
pub(crate) use v0_9::*;
