//! The guarantee, tested on a real server.

mod answers;
mod blind_spots;
mod catalogue;
mod counterexamples;
mod generated;
mod histories;
mod scripts;
mod server;
mod server_locks;
mod server_terms;
mod tenancy;
mod terminal;
