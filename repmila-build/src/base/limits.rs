//! Limits on input. Past one the answer is an error that names it or a plan that knows less, and
//! never a guess or a stack overflow.

/// The size of any one file, in bytes.
pub const FILE_SIZE: u64 = 16 << 20;
/// Brackets within brackets, in SQL or Rust.
pub const NESTING: usize = 256;
/// Tokens in one expression with no comma or semicolon between them.
pub const CHAIN: usize = 10_000;
/// Helpers that call helpers, modules within modules, macros that call macros, and views, triggers
/// and functions that use others.
pub const CALL_DEPTH: usize = 64;
/// Expressions visited for one function, with its helpers.
pub const STEPS: usize = 500_000;
/// The texts, queries or closures that one value can be, depending on the path that was taken.
pub const CHOICES: usize = 1024;
/// The parts of one tuple or struct whose identity is kept. A larger one is an unknown value.
pub const VALUE_PARTS: usize = 64;
/// The parts of one type that are read, with its aliases. The rest is an unknown type.
pub const TYPE_PARTS: usize = 256;
/// Tokens that the macros of a program may expand to. Later macro calls count as unseen code.
pub const EXPANDED_TOKENS: usize = 500_000;
/// The stack of the thread that runs the analysis. Only what is used is ever mapped.
pub const STACK: usize = if usize::BITS >= 64 { 1 << 30 } else { 256 << 20 };
