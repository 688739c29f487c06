// A generated application that uses `Token` gets a copy of this file, so every path is written in full.

/// A value of PostgreSQL's type `uuid`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token([u8; 16]);

impl Token {
    /// The token whose last digit is `key`, and whose other digits are zero.
    pub fn of(key: i32) -> Token {
        Token(i128::from(key).to_be_bytes())
    }
}

impl sqlx::Type<sqlx::Postgres> for Token {
    fn type_info() -> sqlx::postgres::PgTypeInfo {
        sqlx::postgres::PgTypeInfo::with_name("uuid")
    }
}

impl sqlx::Encode<'_, sqlx::Postgres> for Token {
    fn encode_by_ref(
        &self,
        buffer: &mut sqlx::postgres::PgArgumentBuffer,
    ) -> std::result::Result<sqlx::encode::IsNull, sqlx::error::BoxDynError> {
        buffer.extend_from_slice(&self.0);
        Ok(sqlx::encode::IsNull::No)
    }
}

impl sqlx::Decode<'_, sqlx::Postgres> for Token {
    fn decode(
        value: sqlx::postgres::PgValueRef<'_>,
    ) -> std::result::Result<Token, sqlx::error::BoxDynError> {
        Ok(Token(value.as_bytes()?.try_into()?))
    }
}
