//! Gives each attempt its arguments.
//!
//! The attribute cannot tell whether an argument is `Clone`. So it calls `again` on a reference to a [`Reused`], and the
//! compiler takes the method of [`Cloned`] if that applies, and else that of [`Borrowed`].

pub struct Reused<'a, T>(pub &'a T);

pub trait Cloned<T> {
    fn again(&self) -> T;
}

impl<T: Clone> Cloned<T> for Reused<'_, T> {
    fn again(&self) -> T {
        self.0.clone()
    }
}

pub trait Borrowed<'a, T> {
    fn again(&self) -> &'a T;
}

impl<'a, T> Borrowed<'a, T> for &Reused<'a, T> {
    fn again(&self) -> &'a T {
        self.0
    }
}
