//! Evaluates the conversions of `From`, `Into`, `TryFrom` and `TryInto`.

use proc_macro2::Span;

use super::expr::Operand;
use super::helpers::Call;
use super::{Evaluator, ValueUsage};
use crate::rust::dispatch::{Candidates, Coverage, Naming};
use crate::rust::paths::StructOrVariant;
use crate::rust::problems::Recipient;
use crate::rust::scope::Mutability;
use crate::rust::trace::PathEvent;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;
use crate::rust::{FunctionId, RustConstant};

/// The least and the greatest number that a value can be, if it is known to be an integer.
pub(super) fn range_of(value: &RustValue) -> Option<(i128, i128)> {
    let ty = value.ty().real().unwrapped();
    match value.key().and_then(|key| key.constant()) {
        Some(RustConstant::Integer(number)) if !ty.is("f32") && !ty.is("f64") => {
            Some((number.into(), number.into()))
        }
        _ => ty.integer_range(),
    }
}

impl Evaluator<'_> {
    /// The result of `source.into()`. Its type shows only where it is used, so until then it is a new
    /// value that remembers its source.
    pub(super) fn pending_conversion(&mut self, source: &RustValue) -> RustValue {
        self.emit(PathEvent::Risk);
        let key = self.new_key();
        self.pending_conversions.insert(key.clone(), source.clone());
        RustValue::Symbol(key, RustType::Unknown)
    }

    /// Completes `value` if it is the result of `into`, which has now turned out to be a `target`.
    pub(super) fn finish_conversion(&mut self, value: RustValue, target: &RustType) -> RustValue {
        let source = value.key().and_then(|key| self.pending_conversions.remove(&key));
        match source {
            // The compiler may deref the result of `into` to fit a reference.
            Some(source) if !matches!(target, RustType::Reference(_)) => {
                self.converted(&source, target).unwrap_or(value)
            }
            _ => value,
        }
    }

    /// Leaves the results of `into` in a value as they are, since all uses of a variable must get one
    /// key.
    pub(super) fn drop_conversions(&mut self, value: &RustValue) {
        if self.pending_conversions.is_empty() {
            return;
        }
        for key in value.parts().into_iter().filter_map(RustValue::key) {
            self.pending_conversions.remove(&key);
        }
    }

    /// What `From`, or a `TryFrom` that succeeds, makes of `source` for the type `target`. It is `None`
    /// if that is not known.
    pub(super) fn converted(&mut self, source: &RustValue, target: &RustType) -> Option<RustValue> {
        let is_text = |ty: &RustType| ty.real().unwrapped().is(RustType::TEXT);
        let ty = match source {
            RustValue::Text(_) => RustType::foreign(RustType::TEXT, []),
            _ if source.is_data() && !source.matters() => source.ty().real().clone(),
            _ => return None,
        };
        let is_wrapped =
            |ty: &RustType| ty.wraps_its_argument() && !ty.is_pointer() && !ty.is("Cow");
        if is_wrapped(&ty) || is_wrapped(target) {
            return None;
        }
        let keeps_number = range_of(source).is_some() && target.integer_range().is_some();
        let keeps_type = ty.is_scalar() && ty.has_head_of(target);
        if keeps_number || keeps_type || (is_text(&ty) && is_text(target)) {
            return Some(source.with_type(target));
        }
        if !matches!(ty, RustType::Own(..)) && !matches!(target, RustType::Own(..)) {
            return None;
        }
        match self.conversions_between(&ty, target).as_slice() {
            [] => self.derived_conversion(source, &ty, target),
            [only] if self.takes_exactly(*only, &ty, target) => {
                Some(self.call_conversion(*only, source, target))
            }
            _ => None,
        }
    }

    /// The type of the parameter of a `from`.
    fn source_type(&self, from: FunctionId) -> RustType {
        let function = &self.program[from];
        match function.signature.inputs.first() {
            Some(syn::FnArg::Typed(typed)) => self.program.read_type(&function.place, &typed.ty),
            _ => RustType::Unknown,
        }
    }

    /// The program's impls of `From` that may turn a `source` into a `target`.
    fn conversions_between(&self, source: &RustType, target: &RustType) -> Vec<FunctionId> {
        let found = self.program.members(
            &self.scope.place,
            target,
            "from",
            Naming::OfTrait("From".to_owned()),
        );
        let mut functions = found.functions;
        functions.retain(|id| self.source_type(*id).may_be(source));
        functions
    }

    /// Whether a `from` is written for these very types, so that no other can be meant.
    fn takes_exactly(&self, from: FunctionId, source: &RustType, target: &RustType) -> bool {
        let place = &self.program[from].place;
        let is_for_target =
            place.owner.is_some_and(|it| self.program[it].self_type.has_head_of(target));
        // Every type also converts to itself.
        let may_be_reflexive = source.has_head_of(target);
        is_for_target && !may_be_reflexive && self.source_type(from).has_head_of(source)
    }

    fn call_conversion(
        &mut self,
        from: FunctionId,
        source: &RustValue,
        target: &RustType,
    ) -> RustValue {
        let candidates = Candidates {
            functions: vec![from],
            owner: target.clone(),
            ..Candidates::none(Coverage::Complete)
        };
        self.invoke(Call {
            candidates,
            arguments: vec![Operand { value: source.clone(), mutability: Mutability::Mutable }],
            usage: ValueUsage::MOVED,
            span: Span::call_site(),
            callee: Recipient::Function("from".to_owned()),
        })
    }

    /// The conversion that `#[derive(From)]` or `#[derive(Into)]` writes for a newtype.
    fn derived_conversion(
        &mut self,
        source: &RustValue,
        ty: &RustType,
        target: &RustType,
    ) -> Option<RustValue> {
        let wraps = |newtype: &RustType, derive: &str, content: &RustType| {
            let RustType::Own(id, _) = newtype else { return false };
            let definition = &self.program[*id];
            let [only] = definition.fields.as_slice() else { return false };
            only.name == "0"
                && definition.derives().contains(derive)
                && content.is_scalar()
                && self.program.field_type(newtype, only).has_head_of(content)
        };
        if wraps(target, "From", ty) {
            let owner = StructOrVariant { ty: target.clone(), variant: None };
            Some(self.construct(&owner, vec![("0".to_owned(), source.clone())]))
        } else if wraps(ty, "Into", target) {
            Some(self.own_field(source, &StructOrVariant { ty: ty.clone(), variant: None }, "0"))
        } else {
            None
        }
    }
}
