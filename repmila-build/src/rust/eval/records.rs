//! Evaluates tuples, structs and arrays, and reads their fields.

use proc_macro2::Span;
use syn::Expr;

use super::{Evaluator, Purpose, ValueUsage};
use crate::base::limits;
use crate::rust::implicit::DerefEffect;
use crate::rust::paths::{Meaning, StructOrVariant};
use crate::rust::problems::Recipient;
use crate::rust::syntax::{
    expr_attributes, is_conditional, last_segment, member_name, names_executor,
};
use crate::rust::trace::{Handle, PathEvent};
use crate::rust::types::RustType;
use crate::rust::value::RustValue;
use crate::rust::{Field, Program};

/// The value that stands for any element of an array, if all its elements are constant texts.
pub(super) fn listed_texts(value: &RustValue) -> Option<RustValue> {
    let RustValue::Record(ty, elements) = value else { return None };
    let texts: Vec<_> = elements.iter().map(|(_, element)| element.clone()).collect();
    let are_texts = texts.iter().all(|text| matches!(text, RustValue::Text(_)));
    if !ty.is(RustType::LIST) || texts.is_empty() || !are_texts {
        return None;
    }
    Some(RustValue::OneOf(texts.into(), None))
}

/// The elements of an array with `separator` between them, if they are all constant texts.
pub(super) fn joined_texts(value: &RustValue, separator: &str) -> Option<RustValue> {
    let listed = listed_texts(value)?;
    let texts: Vec<_> = listed.alternatives().iter().filter_map(RustValue::text).collect();
    Some(RustValue::Text(texts.join(separator).into()))
}

/// Any one of the elements of an array, if they are all queries.
pub(super) fn listed_queries(value: &RustValue) -> Option<RustValue> {
    let RustValue::Record(ty, elements) = value else { return None };
    let queries: Vec<_> = elements.iter().map(|(_, element)| element.clone()).collect();
    let are_queries = queries.iter().all(|query| matches!(query, RustValue::Query(_)));
    (ty.is(RustType::LIST) && !queries.is_empty() && are_queries)
        .then(|| RustValue::merge(&queries))
}

/// The definition of one field of a struct or variant of the program.
fn field_of<'p>(program: &'p Program, owner: &StructOrVariant, name: &str) -> Option<&'p Field> {
    let RustType::Own(id, _) = owner.ty.referent() else { return None };
    match &owner.variant {
        Some(variant) => program[*id].variant(variant)?.iter().find(|field| field.name == name),
        None => program[*id].field(name),
    }
}

impl Evaluator<'_> {
    /// Evaluates the parts of a collection whose contents are not tracked.
    pub(super) fn collection<'e>(
        &mut self,
        parts: impl IntoIterator<Item = &'e Expr>,
        span: Span,
    ) -> RustValue {
        let values: Vec<_> =
            parts.into_iter().map(|part| self.expr(part, ValueUsage::MOVED)).collect();
        self.untracked(&values, span)
    }

    fn untracked(&mut self, values: &[RustValue], span: Span) -> RustValue {
        self.escape(values, span, &Recipient::Collection);
        self.emit(PathEvent::Risk);
        RustValue::Unknown
    }

    pub(super) fn index(&mut self, index: &syn::ExprIndex) -> RustValue {
        let base = self.expr(&index.expr, ValueUsage::MOVED);
        let position = self.expr(&index.index, ValueUsage::MOVED);
        // The collection may be changed through the index expression, and the index itself may have
        // read the collection before that.
        self.change_if_mutable(&index.expr);
        let is_number = position.ty().is("usize") || matches!(&*index.index, Expr::Lit(_));
        let list = base.ty().unwrapped();
        self.escape(&[base, position], index.bracket_token.span.open(), &Recipient::Collection);
        self.emit(PathEvent::Risk);
        if list.is(RustType::LIST) && is_number {
            RustValue::of_type(&list.element())
        } else {
            RustValue::Unknown
        }
    }

    pub(super) fn array(&mut self, array: &syn::ExprArray) -> RustValue {
        let span = array.bracket_token.span.open();
        let values: Vec<_> =
            array.elems.iter().map(|it| self.expr(it, ValueUsage::MOVED)).collect();
        let is_simple =
            array.elems.iter().all(|element| matches!(element, Expr::Lit(_) | Expr::Path(_)));
        let has_queries =
            self.reads_all_texts && values.iter().all(|it| matches!(it, RustValue::Query(_)));
        if !is_simple && !has_queries {
            return self.untracked(&values, span);
        }
        // The elements get no names, since no field access can reach them.
        let elements = values.into_iter().map(|value| (String::new(), value)).collect();
        self.record(RustType::foreign(RustType::LIST, []), elements)
    }

    pub(super) fn tuple(&mut self, tuple: &syn::ExprTuple) -> RustValue {
        if tuple.elems.iter().any(|part| is_conditional(expr_attributes(part))) {
            return self.collection(&tuple.elems, tuple.paren_token.span.open());
        }
        let parts: Vec<_> =
            tuple.elems.iter().map(|part| self.expr(part, ValueUsage::MOVED)).collect();
        self.tuple_of(parts)
    }

    pub(super) fn tuple_of(&mut self, parts: Vec<RustValue>) -> RustValue {
        let parts: Vec<_> = parts.into_iter().map(kept_in_record).collect();
        let ty = RustType::foreign(RustType::TUPLE, parts.iter().map(RustValue::ty));
        self.record(ty, by_position(parts))
    }

    pub(super) fn struct_literal(&mut self, literal: &syn::ExprStruct) -> RustValue {
        let span = literal.brace_token.span.open();
        let parts = literal.fields.iter().map(|field| &field.expr);
        if literal.fields.iter().any(|field| is_conditional(&field.attrs)) {
            return self.collection(parts.chain(literal.rest.as_deref()), span);
        }
        let names = literal.fields.iter().map(|field| member_name(&field.member));
        let mut fields: Vec<_> =
            names.zip(parts.map(|part| self.expr(part, ValueUsage::MOVED))).collect();
        let constructor = self.constructor(literal.qself.as_ref(), &literal.path);
        if let Some(rest) = &literal.rest {
            let rest = self.expr(rest, ValueUsage::MOVED);
            fields.extend(self.remaining_fields(&rest, &constructor, &fields));
            self.escape(&[rest], span, &Recipient::StructUpdate);
        }
        self.construct(&constructor, fields)
    }

    /// The struct or variant that a literal or a pattern names.
    pub(super) fn constructor(
        &self,
        qself: Option<&syn::QSelf>,
        path: &syn::Path,
    ) -> StructOrVariant {
        match self.meaning(qself, path) {
            Meaning::Constructor(constructor) => constructor,
            _ => {
                let variant = Some(last_segment(path));
                StructOrVariant { ty: RustType::Unknown, variant }
            }
        }
    }

    pub(super) fn construct(
        &mut self,
        owner: &StructOrVariant,
        fields: Vec<(String, RustValue)>,
    ) -> RustValue {
        let program = self.program;
        let RustType::Own(id, _) = owner.ty else { return self.record(owner.ty.clone(), fields) };
        let place = &program[id].place;
        let mut arguments = vec![RustType::Unknown; place.parameters.len()];
        let mut converted = Vec::new();
        for (name, value) in fields {
            let declared = match field_of(program, owner, &name) {
                Some(field) => program.read_type(place, &field.declared),
                None => RustType::Unknown,
            };
            let value = kept_in_record(value);
            // A field whose type is a parameter shows what that parameter is.
            if let RustType::Parameter(parameter) = &declared
                && let Some(position) = place.parameters.iter().position(|it| **it == **parameter)
            {
                arguments[position] = value.ty();
                converted.push((name, value));
            } else {
                converted.push((name, self.convert(value, &declared)));
            }
        }
        let record = self.record(RustType::Own(id, arguments.into()), converted);
        self.with_variant(record, owner)
    }

    fn record(&mut self, ty: RustType, fields: Vec<(String, RustValue)>) -> RustValue {
        let fields = fields.into_iter().map(|(name, it)| (name, self.stored(kept_in_record(it))));
        RustValue::Record(ty, fields.collect())
    }

    /// Evaluates `value.name`, which dereferences the value until it has such a field.
    pub(super) fn field(&mut self, value: &RustValue, name: &str) -> RustValue {
        if let RustValue::OneOf(values, _) = value {
            let fields: Vec<_> = values.iter().map(|value| self.field(value, name)).collect();
            return RustValue::merge(&fields);
        }
        self.within_limits(|evaluator| evaluator.field_by_type(value, name))
    }

    fn field_by_type(&mut self, value: &RustValue, name: &str) -> RustValue {
        let program = self.program;
        let ty = value.ty();
        let is_position = name.starts_with(|first: char| first.is_ascii_digit());
        match &ty {
            RustType::Own(id, _) => {
                let definition = &program[*id];
                let is_hidden = definition.field(name).is_none_or(|field| {
                    field.is_private
                        && !program.sees_private_items(&self.scope.place, &definition.place)
                });
                if is_hidden && let Some(target) = self.dereferenced(value) {
                    return self.field(&target, name);
                }
                self.own_field(value, &StructOrVariant { ty: ty.clone(), variant: None }, name)
            }
            _ if ty.is(RustType::TUPLE) => self.tuple_field(value, name),
            _ if ty.is_pointer() || (ty.wraps_its_argument() && !is_position) => {
                self.field(&value.with_type(&ty.argument(0)), name)
            }
            // The field `0` of a wrapper such as `Json` is not the field `0` of what it wraps.
            RustType::Foreign(wrapper, _) if is_position => {
                let owner = StructOrVariant { ty: ty.clone(), variant: Some(wrapper.to_string()) };
                self.own_field(value, &owner, name)
            }
            // A value that is known only by its traits has no fields, so the access goes through
            // some `Deref` that its bounds allow.
            RustType::Bounded(_) => value.forgotten().with_type(&RustType::Unknown),
            _ => {
                let has_fields = |target: &RustType| !matches!(target, RustType::Foreign(..));
                if program.deref_effect(&ty, has_fields) == Some(DerefEffect::Computed) {
                    return self.part(&value.forgotten(), name, &RustType::Unknown);
                }
                self.note_column(value, &RustType::Unknown, name);
                self.part(value, name, &RustType::Unknown)
            }
        }
    }

    /// A field of a tuple.
    pub(super) fn tuple_field(&mut self, value: &RustValue, name: &str) -> RustValue {
        let tuple = value.ty().unwrapped();
        let ty = match name.parse() {
            Ok(position) if tuple.is(RustType::TUPLE) => tuple.argument(position),
            _ => RustType::Unknown,
        };
        self.note_column(value, &RustType::foreign(RustType::TUPLE, []), name);
        self.part(value, name, &ty)
    }

    /// The field `name` of a value that is known to be an `owner`. It does not follow `Deref`.
    pub(super) fn own_field(
        &mut self,
        value: &RustValue,
        owner: &StructOrVariant,
        name: &str,
    ) -> RustValue {
        let known = value.ty();
        let whole = if known.has_head_of(&owner.ty) { &known } else { &owner.ty };
        let is_wrapper = known.wraps_its_argument()
            && known.foreign_name() == owner.variant.as_deref()
            && name == "0";
        let ty = match field_of(self.program, owner, name) {
            Some(field) => self.program.field_type(whole, field),
            None if is_wrapper => known.argument(0),
            None => RustType::Unknown,
        };
        if let Some(field) = self.variant_field(value, owner, name) {
            return retyped(&field, &ty);
        }
        match (value, &owner.variant) {
            // The fields of different variants are different values.
            (RustValue::Symbol(..) | RustValue::Enum(..), Some(variant)) => {
                self.part(&value.derived(variant, whole), name, &ty)
            }
            // The database gets the same value for such a newtype as for its content.
            (RustValue::Symbol(..), None) if self.program.transparent_content(whole).is_some() => {
                value.with_type(&ty)
            }
            _ => {
                self.note_column(value, whole, name);
                self.part(value, name, &ty)
            }
        }
    }

    /// The field `name` of a value, without any dereferencing. `ty` is the type of the field.
    fn part(&mut self, value: &RustValue, name: &str, ty: &RustType) -> RustValue {
        match value {
            RustValue::Record(_, fields) => match fields.iter().find(|(field, _)| field == name) {
                // The field was filled from a struct whose own field has a type parameter for its type.
                Some((_, part @ RustValue::Symbol(..))) if self.purpose == Purpose::Scan => {
                    self.executor_in_field(ty).unwrap_or_else(|| retyped(part, ty))
                }
                Some((_, part)) => retyped(part, ty),
                None => RustValue::of_type(ty),
            },
            RustValue::OneOf(values, _) => {
                let parts: Vec<_> = values.iter().map(|it| self.part(it, name, ty)).collect();
                RustValue::merge(&parts)
            }
            // The value is a wrapper that was taken for an executor by its name, so any field may
            // be the real executor.
            RustValue::Executor(Handle::Parameter | Handle::Opened(_)) => value.clone(),
            _ if !value.is_data() => RustValue::Unknown,
            _ => self.executor_in_field(ty).unwrap_or_else(|| value.derived(name, ty)),
        }
    }

    /// The executor that a field of this type holds, in a struct whose construction the evaluator
    /// has not seen.
    fn executor_in_field(&self, ty: &RustType) -> Option<RustValue> {
        let held = if ty.is("Option") { ty.payload().unwrapped() } else { ty.unwrapped() };
        match held.foreign_name()? {
            "Tx" if !self.is_in_transaction() => Some(RustValue::Executor(Handle::Managed)),
            name if names_executor(name) => Some(RustValue::Executor(Handle::Parameter)),
            _ => None,
        }
    }
}

/// Names values as the fields of a tuple are named.
pub(super) fn by_position(values: Vec<RustValue>) -> Vec<(String, RustValue)> {
    values.into_iter().enumerate().map(|(position, value)| (position.to_string(), value)).collect()
}

/// The value as it is kept in a field. Records of records could double in size at each step, so a
/// large one is replaced by an unknown value, unless that could lose a statement.
fn kept_in_record(value: RustValue) -> RustValue {
    let is_large = value.parts().len() > limits::VALUE_PARTS;
    if is_large && !value.matters() { RustValue::Unknown } else { value }
}

/// The value as the code sees it that reads it from a field of type `ty`.
fn retyped(value: &RustValue, ty: &RustType) -> RustValue {
    match value {
        RustValue::Tested(_) => {
            value.with_tested(|it| it.inner = retyped(&it.inner, &ty.payload()))
        }
        _ => value.with_type(&ty.holding(&value.ty())),
    }
}
