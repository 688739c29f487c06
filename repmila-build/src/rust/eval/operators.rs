//! Evaluates operators, and what a comparison of `rows_affected` shows.

use syn::spanned::Spanned;
use syn::{BinOp, UnOp};

use super::{Evaluator, ValueUsage};
use crate::rust::key::{KeyRoot, ValueKey};
use crate::rust::problems::Recipient;
use crate::rust::trace::{PathEvent, PathFact};
use crate::rust::value::RustValue;
use crate::sql::Counting;

/// The value of `count == number`. If `count` is how many rows a send affected, the comparison
/// shows whether the send found a row.
pub(super) fn equals(count: &RustValue, number: Option<u64>) -> RustValue {
    match (count, number) {
        (RustValue::Count(send), Some(0)) => RustValue::tested(
            vec![PathFact::Void(*send), PathFact::Missed(*send)],
            vec![PathFact::Found(*send)],
            RustValue::Unknown,
        ),
        (RustValue::Count(send), Some(_)) => {
            RustValue::tested(vec![PathFact::Found(*send)], Vec::new(), RustValue::Unknown)
        }
        _ => RustValue::Unknown,
    }
}

/// The value of `count > number`.
fn exceeds(count: &RustValue, number: Option<u64>) -> RustValue {
    match number {
        Some(0) => equals(count, number).not(),
        // A count that exceeds a positive number shows that a row was found, just as one that
        // equals it does.
        _ => equals(count, number),
    }
}

/// The value of `count >= number`.
fn reaches(count: &RustValue, number: Option<u64>) -> RustValue {
    exceeds(count, number.and_then(|number| number.checked_sub(1)))
}

/// Whether an operator, which is neither a comparison nor `&&` or `||`, is one such as `+=`.
fn is_assignment(operator: BinOp) -> bool {
    use BinOp::{Add, BitAnd, BitOr, BitXor, Div, Mul, Rem, Shl, Shr, Sub};
    let is_arithmetic = matches!(operator, Add(_) | Sub(_) | Mul(_) | Div(_) | Rem(_));
    let is_bitwise = matches!(operator, BitAnd(_) | BitOr(_) | BitXor(_) | Shl(_) | Shr(_));
    !is_arithmetic && !is_bitwise
}

impl Evaluator<'_> {
    pub(super) fn unary(&mut self, unary: &syn::ExprUnary, usage: ValueUsage) -> RustValue {
        let value = self.expr(&unary.expr, usage);
        match unary.op {
            UnOp::Deref(_) => self.perhaps_dereferenced(value, &unary.expr, "*"),
            UnOp::Not(_) => match self.as_scalar(value) {
                truth @ RustValue::Tested(_) => truth.not(),
                _ => RustValue::Unknown,
            },
            UnOp::Neg(_) => match value.number() {
                Some(0) => value,
                Some(number) => {
                    let root = KeyRoot::Integer(format!("-{number}").into());
                    RustValue::Symbol(ValueKey::new(root), value.ty())
                }
                None => {
                    // A negation can overflow and panic.
                    self.emit(PathEvent::Risk);
                    RustValue::Unknown
                }
            },
            _ => RustValue::Unknown,
        }
    }

    /// The value of `left == right`, if that compares the result of `SELECT EXISTS` with `true` or
    /// `false`, perhaps inside `Some`.
    fn existence_compared(&self, left: &RustValue, right: &RustValue) -> Option<RustValue> {
        let (_, Counting::Exists) = self.counted_by(left)? else { return None };
        let exists = self.as_scalar(left.clone());
        let is = |truth| {
            let literal = RustValue::truth(truth);
            *right == literal || right.certain_content() == Some(&literal)
        };
        match (is(true), is(false)) {
            (true, _) => Some(exists),
            (_, true) => Some(exists.not()),
            _ => None,
        }
    }

    pub(super) fn binary(&mut self, binary: &syn::ExprBinary) -> RustValue {
        if let BinOp::And(_) | BinOp::Or(_) = binary.op {
            return self.short_circuit(binary);
        }
        let left = self.expr(&binary.left, ValueUsage::BORROWED);
        let right = self.expr(&binary.right, ValueUsage::BORROWED);
        if let Some(truth) = self.existence_compared(&left, &right) {
            match binary.op {
                BinOp::Eq(_) => return truth,
                BinOp::Ne(_) => return truth.not(),
                _ => {}
            }
        }
        // The result of `query_scalar!` is an `Option`, and so is compared with `Some(0)`.
        let is_counted = self.counted_by(&left).is_some();
        let right = match right.certain_content() {
            Some(content) if is_counted => content.clone(),
            _ => self.as_scalar(right),
        };
        let left = self.as_scalar(left);
        let is_flipped = matches!(right, RustValue::Count(_));
        let (count, other) = if is_flipped { (&right, &left) } else { (&left, &right) };
        let limit = other.number();
        match (binary.op, is_flipped) {
            (BinOp::Eq(_), _) => equals(count, limit),
            (BinOp::Ne(_), _) => equals(count, limit).not(),
            (BinOp::Gt(_), false) | (BinOp::Lt(_), true) => exceeds(count, limit),
            (BinOp::Le(_), false) | (BinOp::Ge(_), true) => exceeds(count, limit).not(),
            (BinOp::Ge(_), false) | (BinOp::Le(_), true) => reaches(count, limit),
            (BinOp::Lt(_), false) | (BinOp::Gt(_), true) => reaches(count, limit).not(),
            (operator, _) => {
                if is_assignment(operator) {
                    self.change(&binary.left);
                }
                self.escape(&[left, right], operator.span(), &Recipient::Operator);
                self.emit(PathEvent::Risk);
                RustValue::Unknown
            }
        }
    }
}
