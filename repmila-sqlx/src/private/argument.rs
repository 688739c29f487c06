//! Shows a call those arguments of its function that are keys, so that it can order its locks.
//!
//! The attribute cannot tell whether sqlx can encode an argument. So it calls `show_to` on a reference to an
//! [`Argument`], and the compiler takes the method of [`Encodable`] if that applies, and else that of [`Opaque`].

use sqlx::postgres::PgArguments;
use sqlx::{Arguments, Encode, Postgres, Type};

use super::Call;
use crate::arguments::BoundValues;

pub struct Argument<'a, T> {
    /// Counted from 0, with `self` and `tx`.
    pub position: usize,
    pub value: &'a T,
}

pub trait Encodable {
    fn show_to(&self, call: &mut Call<'_>);
}

impl<'a, T: Encode<'a, Postgres> + Type<Postgres>> Encodable for Argument<'a, T> {
    fn show_to(&self, call: &mut Call<'_>) {
        let mut encoded = PgArguments::default();
        if encoded.add(self.value).is_ok()
            && let Some(value) = BoundValues::read(&mut encoded).parameter(1)
        {
            call.note_key(self.position, value.clone());
        }
    }
}

pub trait Opaque {
    fn show_to(&self, _: &mut Call<'_>) {}
}

impl<T> Opaque for &Argument<'_, T> {}
