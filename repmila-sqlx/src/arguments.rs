//! Reads back the values that are bound to a query, and those of its answer, so that keys can be
//! compared.
//!
//! sqlx has no accessor for bound values. It does pass the buffer of their bytes to any further
//! argument that is encoded, and it lists their types in the `Debug` form of the arguments. This
//! module reads both. The tests below fail if a release of sqlx changes either.

use std::cell::Cell;
use std::fmt::{self, Write};
use std::sync::Arc;

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgRow, PgTypeInfo};
use sqlx::{Arguments, Encode, Postgres, Row, Type, TypeInfo, ValueRef};

use crate::__private::{Hashing, KnownValue};

/// One bound value. It has no `Debug`, so that it cannot end up in a message.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BoundValue {
    /// The value's encoding, or `None` for NULL. In an array or a record, the OID of a custom type
    /// is still zero, since sqlx fills it in only as it sends the query.
    bytes: Option<Arc<[u8]>>,
    /// The number, if the type is `int2`, `int4` or `int8`, or may be a domain over one of those.
    integer: Option<i64>,
    /// The type that it is bound or returned with.
    bound_as: BoundType,
}

/// What is known of the type of a parameter.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum BoundType {
    Integer,
    Text,
    Uuid,
    /// A type that the application names, which may be a domain over an integer.
    Declared,
    Other,
}

impl BoundValue {
    /// The value in one column of a row. It is `None` if the row has no such column.
    pub fn in_row(row: &PgRow, column: usize) -> Option<Self> {
        let value = row.try_get_raw(column).ok()?;
        if value.is_null() {
            return Some(Self { bytes: None, integer: None, bound_as: BoundType::Other });
        }
        let bytes = value.as_bytes().ok()?;
        let (bound_as, integer) = match value.type_info().name() {
            "INT2" | "INT4" | "INT8" => (BoundType::Integer, decode_integer(bytes)),
            // `query_as!` converts a `bool` to an integer, if the field is one.
            "BOOL" => (BoundType::Other, decode_integer(bytes)),
            "TEXT" | "VARCHAR" => (BoundType::Text, None),
            "UUID" => (BoundType::Uuid, None),
            _ => (BoundType::Other, None),
        };
        Some(Self { bytes: Some(bytes.into()), integer, bound_as })
    }

    /// The value's encoding, or `None` for NULL.
    pub fn bytes(&self) -> Option<&[u8]> {
        self.bytes.as_deref()
    }

    pub fn integer(&self) -> Option<i64> {
        self.integer
    }

    /// The way of hashing that is made for the type which the value is bound with.
    pub fn hashing(&self) -> Option<Hashing> {
        match self.bound_as {
            BoundType::Integer => Some(Hashing::Integer),
            BoundType::Text => Some(Hashing::Text),
            BoundType::Uuid => Some(Hashing::Uuid),
            BoundType::Declared | BoundType::Other => None,
        }
    }

    /// Integers are compared as numbers, whatever their width, and other values by their encoding.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.bytes == other.bytes || (self.integer.is_some() && self.integer == other.integer)
    }

    /// Whether this is the text of the UUID in `column`, as `query_as!` makes it for a `String` field.
    pub fn spells_uuid(&self, column: &Self) -> bool {
        let (Some(text), Some(uuid)) = (self.bytes.as_deref(), column.bytes.as_deref()) else {
            return false;
        };
        let Ok(uuid) = uuid.try_into().map(u128::from_be_bytes) else { return false };
        let digits = text.iter().copied().filter(|byte| *byte != b'-');
        digits.eq(format!("{uuid:032x}").bytes())
    }

    pub fn is(&self, known: KnownValue) -> bool {
        let Some(bytes) = self.bytes.as_deref() else { return false };
        match known {
            KnownValue::Integer(number) => self.integer == Some(number),
            KnownValue::Text(text) => bytes == text.as_bytes(),
            KnownValue::Bool(truth) => bytes == [u8::from(truth)],
            // The seventh byte starts with the version, and the ninth with the bits 10 of the variant.
            KnownValue::RandomUuid => {
                bytes.len() == 16 && matches!(bytes[6] >> 4, 4 | 7) && bytes[8] >> 6 == 0b10
            }
        }
    }
}

/// The values of all parameters of one query.
#[derive(Default)]
pub(crate) struct BoundValues(Vec<BoundValue>);

impl BoundValues {
    /// Copies the values out of `arguments`, and leaves `arguments` as they were.
    pub fn read(arguments: &mut PgArguments) -> Self {
        let types = TypeList::of(arguments);
        let values = Cell::new(Vec::new());
        // Encoding the copier always fails, and sqlx then removes it from the arguments again.
        let _ = arguments.add(ArgumentCopier { types: &types, values: &values });
        Self(values.take())
    }

    /// The value of `$number`.
    pub fn parameter(&self, number: usize) -> Option<&BoundValue> {
        self.0.get(number.checked_sub(1)?)
    }

    pub fn contains(&self, value: &BoundValue) -> bool {
        self.0.iter().any(|own| own.is_same_as(value))
    }
}

/// A pretend argument. When sqlx encodes it, it copies the values bound before it, and then fails.
struct ArgumentCopier<'a> {
    types: &'a TypeList,
    values: &'a Cell<Vec<BoundValue>>,
}

impl Type<Postgres> for ArgumentCopier<'_> {
    fn type_info() -> PgTypeInfo {
        <bool as Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for ArgumentCopier<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let mut values = Vec::new();
        let mut rest = buffer.as_slice();
        // Each value is its length in four bytes, which is -1 for NULL, and then its encoding.
        while let Some((length, after)) = rest.split_first_chunk() {
            rest = after;
            let bound_as = self.types.at(values.len());
            let mut value = BoundValue { bytes: None, integer: None, bound_as };
            if let Ok(length) = usize::try_from(i32::from_be_bytes(*length)) {
                let bytes = rest.split_off(..length).ok_or(fmt::Error)?;
                value.bytes = Some(bytes.into());
                if matches!(bound_as, BoundType::Integer | BoundType::Declared) {
                    value.integer = decode_integer(bytes);
                }
            }
            values.push(value);
        }
        // The last length is the one that sqlx has reserved for this argument.
        values.pop();
        self.values.set(values);
        Err(fmt::Error.into())
    }
}

fn decode_integer(bytes: &[u8]) -> Option<i64> {
    match bytes.len() {
        1 => Some(bytes[0].into()),
        2 => Some(i16::from_be_bytes(bytes.try_into().ok()?).into()),
        4 => Some(i32::from_be_bytes(bytes.try_into().ok()?).into()),
        _ => Some(i64::from_be_bytes(bytes.try_into().ok()?)),
    }
}

/// Learns the types of arguments from their `Debug` form, since sqlx offers nothing but that
/// text.
///
/// The text starts with `PgArguments { types: [PgTypeInfo(Int4), PgTypeInfo(Text)]`. After that
/// list this writer returns an error, so that the values are never formatted.
#[derive(Default)]
struct TypeList {
    types: Vec<BoundType>,
    /// As much of the current type's name as has been written so far.
    current: String,
    /// The number of open round and square brackets.
    depth: usize,
}

impl TypeList {
    fn of(arguments: &PgArguments) -> Self {
        let mut list = Self::default();
        // The error is the list's own signal that it is complete.
        let _ = write!(list, "{arguments:?}");
        list
    }

    fn at(&self, position: usize) -> BoundType {
        self.types.get(position).copied().unwrap_or(BoundType::Other)
    }
}

impl Write for TypeList {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            match (character, self.depth) {
                ('(' | '[', _) => self.depth += 1,
                (')' | ']', 0 | 1) => return Err(fmt::Error),
                (')' | ']', 2) => {
                    self.depth -= 1;
                    self.types.push(match &*self.current {
                        "Int2" | "Int4" | "Int8" => BoundType::Integer,
                        "Text" | "Varchar" => BoundType::Text,
                        "Uuid" => BoundType::Uuid,
                        "DeclareWithName" | "DeclareWithOid" => BoundType::Declared,
                        _ => BoundType::Other,
                    });
                    self.current.clear();
                }
                (')' | ']', _) => self.depth -= 1,
                (_, 2) => self.current.push(character),
                _ => {}
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use sqlx::postgres::PgHasArrayType;

    use super::*;

    /// A type that the server must be asked about. In an array, its OID is a hole in the buffer.
    struct Label(&'static str);

    impl Type<Postgres> for Label {
        fn type_info() -> PgTypeInfo {
            PgTypeInfo::with_name("label")
        }
    }

    impl PgHasArrayType for Label {
        fn array_type_info() -> PgTypeInfo {
            PgTypeInfo::array_of("label")
        }
    }

    impl Encode<'_, Postgres> for Label {
        fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
            <&str as Encode<Postgres>>::encode(self.0, buffer)
        }
    }

    /// Binds the two after other arguments, whose types and lengths must not confuse the reading.
    fn are_same<'a>(
        first: impl Encode<'a, Postgres> + Type<Postgres>,
        second: impl Encode<'a, Postgres> + Type<Postgres>,
    ) -> bool {
        let mut arguments = PgArguments::default();
        arguments.add(vec![Label("x")]).unwrap();
        arguments.add(None::<i32>).unwrap();
        arguments.add(first).unwrap();
        arguments.add(second).unwrap();
        let before = format!("{arguments:?}");
        let values = BoundValues::read(&mut arguments);
        assert_eq!(format!("{arguments:?}"), before, "reading must change nothing");
        assert!(values.parameter(5).is_none());
        values.parameter(3).unwrap().is_same_as(values.parameter(4).unwrap())
    }

    #[test]
    fn integers_of_any_width_are_compared_as_numbers() {
        assert!(are_same(7_i32, 7_i64));
        assert!(are_same(-7_i16, -7_i64));
        assert!(!are_same(7_i32, 8_i64));
        assert!(!are_same(-1_i32, i64::from(u32::MAX)));
    }

    #[test]
    fn bytes_that_would_be_one_integer_are_different_bytes() {
        assert!(!are_same([0_u8, 0, 0, 7], [0_u8, 0, 0, 0, 0, 0, 0, 7]));
    }

    #[test]
    fn text_is_compared_whatever_rust_type_holds_it() {
        assert!(are_same("a", String::from("a")));
        assert!(are_same("a", Label("a")));
        assert!(!are_same("a", "A"));
    }

    #[test]
    fn null_is_the_same_only_as_null() {
        assert!(are_same(None::<i32>, None::<i64>));
        assert!(are_same(Some(0_i32), 0_i32));
        assert!(!are_same(None::<i32>, 0_i32));
        assert!(!are_same(None::<String>, ""));
    }

    #[test]
    fn arrays_of_a_custom_type_are_compared_by_their_elements() {
        assert!(are_same(vec![Label("a")], vec![Label("a")]));
        assert!(!are_same(vec![Label("a")], vec![Label("b")]));
    }
}
