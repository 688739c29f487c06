//! Ends an attempt in a way that keeps the call's future `Send`, whatever its error type.
//!
//! A call keeps the body's error while it waits for the rollback. With an error such as `Box<dyn Error>`, that would
//! make the future not `Send`. So such an attempt ends at once, and is rolled back in the background as on plain sqlx.
//!
//! The attribute calls `close` on a reference to an [`Ending`]. The compiler takes the method of [`ErrorIsSend`] if that
//! applies, and else that of [`ErrorIsNotSend`]. Each breaks with the call's result, or continues with what is left to do.

use std::marker::PhantomData;
use std::ops::ControlFlow;

use super::Call;

/// What [`Watch::run`](super::Watch::run) returns.
type BodyResult<T, E> = Option<Result<T, E>>;

/// Stands for the type of a body's result.
pub struct Ending<T, E>(PhantomData<fn() -> (T, E)>);

impl<T, E> Ending<T, E> {
    pub fn of(_: &BodyResult<T, E>) -> Self {
        Self(PhantomData)
    }
}

pub trait ErrorIsSend<T, E> {
    fn close(
        &self,
        _: &mut Call<'_>,
        result: BodyResult<T, E>,
    ) -> ControlFlow<Result<T, E>, WithResult<T, E>> {
        ControlFlow::Continue(WithResult(result))
    }
}

impl<T, E: Send> ErrorIsSend<T, E> for Ending<T, E> {}

/// An attempt that has still to be closed.
pub struct WithResult<T, E>(BodyResult<T, E>);

impl<T, E: From<sqlx::Error>> WithResult<T, E> {
    /// Returns the call's result, or `None` if another attempt follows.
    pub async fn finish(self, call: &mut Call<'_>) -> Option<Result<T, E>> {
        call.finish(self.0).await
    }
}

pub trait ErrorIsNotSend<T, E: From<sqlx::Error>> {
    fn close(
        &self,
        call: &mut Call<'_>,
        result: BodyResult<T, E>,
    ) -> ControlFlow<Result<T, E>, WithoutError<T>> {
        ControlFlow::Continue(match result {
            Some(Ok(value)) => WithoutError::Value(value),
            None => WithoutError::OutOfTime,
            Some(Err(error)) => match call.finish_at_once(error) {
                Some(error) => return ControlFlow::Break(Err(error)),
                None => WithoutError::Retry,
            },
        })
    }
}

impl<T, E: From<sqlx::Error>> ErrorIsNotSend<T, E> for &Ending<T, E> {}

/// An attempt of which no error of the body's is left.
pub enum WithoutError<T> {
    Value(T),
    OutOfTime,
    /// It is closed already.
    Retry,
}

impl<T> WithoutError<T> {
    /// Returns the call's result, or `None` if another attempt follows.
    pub async fn finish<E: From<sqlx::Error>>(self, call: &mut Call<'_>) -> Option<Result<T, E>> {
        let result = match self {
            Self::Value(value) => Some(Ok(value)),
            Self::OutOfTime => None,
            Self::Retry => return None,
        };
        Some(call.finish::<T, sqlx::Error>(result).await?.map_err(E::from))
    }
}
