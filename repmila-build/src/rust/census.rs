//! Accounts for every string in the source that reads as SQL.
