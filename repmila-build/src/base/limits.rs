//! Limits on input. Input past a limit gives an error that names the limit, or a plan that assumes
//! less. It never gives a guess or a stack overflow.

/// The size of any one file, in bytes.
pub const FILE_SIZE: u64 = 16 << 20;
/// How deep brackets can nest, in SQL or Rust.
pub const NESTING: usize = 256;
/// How many tokens one expression can have with no comma or semicolon between them.
pub const CHAIN: usize = 10_000;
/// How deep helpers, modules, macros, views, triggers and database functions can use others of
/// their kind.
pub const CALL_DEPTH: usize = 64;
/// How many expressions are visited for one function with its helpers, and how many steps for one
/// statement of a migration.
pub const STEPS: usize = 500_000;
/// How many different texts, queries or closures one value can be, depending on the path that was
/// taken.
pub const CHOICES: usize = 1024;
/// How many different texts one `QueryBuilder` can hold, with those that are no valid SQL.
pub const BUILDER_DRAFTS: usize = 8192;
/// How many different statements one `QueryBuilder` can send.
pub const BUILDER_TEXTS: usize = 512;
/// How many parts of one tuple or struct are told apart. A larger one is an unknown value.
pub const VALUE_PARTS: usize = 64;
/// How many parts of one type are read, through its aliases. The rest is an unknown type.
pub const TYPE_PARTS: usize = 256;
/// How many tokens the macros of a program may expand to. Later calls of macros count as unseen
/// code.
pub const EXPANDED_TOKENS: usize = 500_000;
/// The size of the stack of the thread that runs the analysis. Only the part that is used takes
/// memory.
pub const STACK: usize = if usize::BITS >= 64 { 1 << 30 } else { 256 << 20 };
