//! SQL that a test has put together.

/// Leaks the text, since `&'static str` is the one type that every version of sqlx takes for SQL.
pub fn static_sql(text: impl Into<String>) -> &'static str {
    text.into().leak()
}
