//! Evaluates operators, and what a comparison of `rows_affected` shows.

use syn::spanned::Spanned;
use syn::{BinOp, UnOp};

use super::{Evaluator, ValueUsage};
use crate::rust::trace::{PathEvent, PathFact};
use crate::rust::value::RustValue;

/// `count == number`
pub(super) fn equals(count: &RustValue, number: Option<u64>) -> RustValue {
    match (count, number) {
        (RustValue::Count(send), Some(0)) => RustValue::tested(
            vec![PathFact::Void(*send)],
            vec![PathFact::Found(*send)],
            RustValue::Unknown,
        ),
        (RustValue::Count(send), Some(_)) => {
            RustValue::tested(vec![PathFact::Found(*send)], Vec::new(), RustValue::Unknown)
        }
        _ => RustValue::Unknown,
    }
}

/// `count > number`
fn exceeds(count: &RustValue, number: Option<u64>) -> RustValue {
    match number {
        Some(0) => equals(count, number).not(),
        // Like an equal count, a greater one shows that a row was found.
        _ => equals(count, number),
    }
}

/// `count >= number`
fn reaches(count: &RustValue, number: Option<u64>) -> RustValue {
    exceeds(count, number.and_then(|number| number.checked_sub(1)))
}

/// The value of an integer literal, or of a constant that is one.
pub(super) fn number(value: &RustValue) -> Option<u64> {
    let key = value.key()?;
    if key.is_constant() { key.path.parse().ok() } else { None }
}

fn is_assignment(operator: BinOp) -> bool {
    use BinOp::{Add, BitAnd, BitOr, BitXor, Div, Mul, Rem, Shl, Shr, Sub};
    !matches!(
        operator,
        Add(_)
            | Sub(_)
            | Mul(_)
            | Div(_)
            | Rem(_)
            | BitAnd(_)
            | BitOr(_)
            | BitXor(_)
            | Shl(_)
            | Shr(_)
    )
}

impl Evaluator<'_> {
    pub(super) fn unary(&mut self, unary: &syn::ExprUnary, usage: ValueUsage) -> RustValue {
        let value = self.expr(&unary.expr, usage);
        match unary.op {
            UnOp::Deref(_) => self.perhaps_dereferenced(value, &unary.expr, "*"),
            UnOp::Not(_) if matches!(value, RustValue::Tested(_)) => value.not(),
            UnOp::Neg(_) if number(&value).is_none() => {
                // It can overflow.
                self.emit(PathEvent::Risk);
                RustValue::Unknown
            }
            _ => RustValue::Unknown,
        }
    }

    pub(super) fn binary(&mut self, binary: &syn::ExprBinary) -> RustValue {
        if let BinOp::And(_) | BinOp::Or(_) = binary.op {
            return self.short_circuit(binary);
        }
        let left = self.expr(&binary.left, ValueUsage::BORROWED);
        let right = self.expr(&binary.right, ValueUsage::BORROWED);
        let is_flipped = matches!(right, RustValue::Count(_));
        let (count, other) = if is_flipped { (&right, &left) } else { (&left, &right) };
        let limit = number(other);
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
                self.escape(&[left, right], operator.span(), "an operator");
                self.emit(PathEvent::Risk);
                RustValue::Unknown
            }
        }
    }
}
