//! How migrations are replayed.
