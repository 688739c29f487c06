//! The program's own `Deref` and `Clone` impls.
//!
//! The evaluator gives `&x`, `*x` and `x.clone()` the key of `x`. That is wrong where one of these
//! impls runs, and the compiler can call `deref` where the source shows no call.

use std::collections::{HashMap, HashSet};

use syn::Expr;

use super::resolve::PathTarget;
use super::syntax::{attribute_words, last_segment, may_lend, member_name, plain_name};
use super::types::RustType;
use super::{Function, Impl, OwnTypeId, Program, TypeDefinition};

/// Types through which a value can change while it is shared.
const CELLS: [&str; 6] = ["Cell", "Mutex", "OnceCell", "OnceLock", "RefCell", "RwLock"];

/// What the `Deref` and `Clone` of each of the program's types do.
#[derive(Default)]
pub(super) struct ImplicitCalls {
    derefs: HashMap<OwnTypeId, OwnDeref>,
    /// The types that derive or implement `Clone`.
    cloneable: HashSet<OwnTypeId>,
    /// The types whose `clone` does more than copy each field.
    altered_by_clone: HashSet<OwnTypeId>,
}

/// The `Deref` impl of one of the program's types.
pub(super) struct OwnDeref {
    /// The impl's `Target`, in terms of the parameters of the type's definition.
    target: RustType,
    /// The field that `deref` returns, if returning it is all that `deref` does.
    pub field: Option<String>,
    pub effect: DerefEffect,
}

/// What a deref can do to a value, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum DerefEffect {
    /// The database gets the same value before and after.
    Same,
    /// The deref gives another value, but the same one each time.
    Projected,
    /// The deref may give another value each time.
    Computed,
}

impl TypeDefinition {
    /// The words in the type's `derive` attributes, including those under a `cfg_attr`.
    pub(super) fn derives(&self) -> HashSet<String> {
        let conditional = attribute_words(&self.attributes, "cfg_attr");
        let conditional = conditional.filter(|words| words.contains("derive"));
        attribute_words(&self.attributes, "derive").chain(conditional).flatten().collect()
    }

    /// Whether the type derives `sqlx::Type` as a newtype, so that the database gets just its
    /// field.
    fn is_transparent(&self) -> bool {
        self.derives().contains("Type") && matches!(&self.fields[..], [only] if only.name == "0")
    }
}

impl Program {
    pub(super) fn find_implicit_calls(&mut self) {
        let mut implicit = ImplicitCalls::default();
        for (position, definition) in self.types.iter().enumerate() {
            let derives = definition.derives();
            if derives.contains("Clone") {
                implicit.cloneable.insert(OwnTypeId(position));
            }
            if derives.contains("Deref") {
                implicit.derefs.insert(OwnTypeId(position), self.derived_deref(definition));
            }
        }
        for (id, block) in self.own_impls_of("Clone") {
            implicit.cloneable.insert(id);
            if !self.sole_expression(block, "clone").is_some_and(copies_self) {
                implicit.altered_by_clone.insert(id);
            }
        }
        for (id, block) in self.own_impls_of("Deref") {
            let mut deref = self.written_deref(id, block);
            if implicit.derefs.contains_key(&id) {
                // The type has several impls, for different `cfg`s or type arguments, and it is not
                // known which one runs.
                deref = self.deref_to(&self[id], RustType::Unknown, None);
            }
            implicit.derefs.insert(id, deref);
        }
        for (id, block) in self.own_impls_of("DerefMut") {
            let field = self.sole_expression(block, "deref_mut").and_then(field_of_self);
            if let Some(deref) = implicit.derefs.get_mut(&id)
                && deref.field != field
            {
                *deref = self.deref_to(&self[id], deref.target.clone(), None);
            }
        }
        self.implicit = implicit;
    }

    /// The impls of a trait for the program's own types.
    pub(super) fn own_impls_of(
        &self,
        trait_name: &str,
    ) -> impl Iterator<Item = (OwnTypeId, &Impl)> {
        let blocks = self.impls_by_trait.get(trait_name).into_iter().flatten();
        blocks.filter_map(|block| match self[*block].self_type.referent() {
            RustType::Own(id, _) => Some((*id, &self[*block])),
            _ => None,
        })
    }

    /// The body of a method that is one expression.
    pub(super) fn sole_expression(&self, block: &Impl, method: &str) -> Option<&Expr> {
        let [PathTarget::Function(id)] = block.members.get(method)?.as_slice() else { return None };
        let Function { block, .. } = &self[*id];
        if let [syn::Stmt::Expr(expr, None)] = block.stmts.as_slice() { Some(expr) } else { None }
    }

    fn derived_deref(&self, definition: &TypeDefinition) -> OwnDeref {
        let [only] = definition.fields.as_slice() else {
            return self.deref_to(definition, RustType::Unknown, None);
        };
        let target = self.read_type(&definition.place, &only.declared);
        self.deref_to(definition, target, Some(only.name.clone()))
    }

    fn written_deref(&self, id: OwnTypeId, block: &Impl) -> OwnDeref {
        let definition = &self[id];
        let target = match &block.target {
            Some(written) => self.read_type(&block.place, written),
            None => RustType::Unknown,
        };
        // The impl may have other names for the type's parameters.
        let mut in_impl = Vec::new();
        let mut in_definition = Vec::new();
        for (argument, parameter) in
            block.self_type.arguments().iter().zip(&*definition.place.parameters)
        {
            if let RustType::Parameter(name) = argument {
                in_impl.push(name.to_string());
                in_definition.push(RustType::Parameter(parameter.as_str().into()));
            }
        }
        let target = target.substitute(&in_impl, &in_definition);
        let field = self.sole_expression(block, "deref").and_then(field_of_self);
        self.deref_to(definition, target, field)
    }

    fn deref_to(
        &self,
        owner: &TypeDefinition,
        target: RustType,
        field: Option<String>,
    ) -> OwnDeref {
        let effect = match &field {
            None => DerefEffect::Computed,
            Some(_) if owner.is_transparent() && target.is_scalar() => DerefEffect::Same,
            Some(_) => DerefEffect::Projected,
        };
        OwnDeref { target, field, effect }
    }

    /// The `Deref` impl of one of the program's types, and the type that it leads to.
    pub(super) fn own_deref(&self, ty: &RustType) -> Option<(&OwnDeref, RustType)> {
        let RustType::Own(id, arguments) = ty.referent() else { return None };
        let deref = self.implicit.derefs.get(id)?;
        Some((deref, deref.target.substitute(&self[*id].place.parameters, arguments)))
    }

    /// The greatest change that the program's `Deref` impls can make to a value of type `ty`, on
    /// the way to a type for which `wanted` holds. It is `None` if none of those impls can run.
    pub(super) fn deref_effect(
        &self,
        ty: &RustType,
        wanted: impl Fn(&RustType) -> bool,
    ) -> Option<DerefEffect> {
        let derefs = self.implicit.derefs.values();
        match ty.unwrapped() {
            RustType::Bounded(real) => self.deref_effect(&real, wanted),
            own @ RustType::Own(..) => {
                let (deref, target) = self.own_deref(&own)?;
                let goes_on = !matches!(target.unwrapped(), RustType::Foreign(..));
                if goes_on { derefs.map(|deref| deref.effect).max() } else { Some(deref.effect) }
            }
            RustType::Unknown => {
                let leads_on = |target: &RustType| self.own_deref(target).is_some();
                let relevant = derefs.filter(|deref| {
                    let target = deref.target.unwrapped();
                    wanted(&deref.target) || wanted(&target) || leads_on(&target)
                });
                relevant.map(|deref| deref.effect).max()
            }
            _ => None,
        }
    }

    /// Whether `value.clone()` may clone what the value derefs to, because its own type is not
    /// `Clone`.
    pub(super) fn clone_may_deref(&self, ty: &RustType) -> bool {
        let derefs_instead = |id: &OwnTypeId| {
            self.implicit.derefs.contains_key(id) && !self.implicit.cloneable.contains(id)
        };
        match ty.unwrapped() {
            RustType::Own(id, _) => derefs_instead(&id),
            RustType::Unknown => self.implicit.derefs.keys().any(derefs_instead),
            _ => false,
        }
    }

    /// Whether the clone of a value of this type may be another value.
    pub(super) fn clone_may_alter(&self, ty: &RustType) -> bool {
        let altered = &self.implicit.altered_by_clone;
        let is_altered = |part: &RustType| match part {
            RustType::Own(id, _) => altered.contains(id),
            other => *other == RustType::Unknown,
        };
        !altered.is_empty() && self.has_part(ty, &is_altered, &mut HashSet::new())
    }

    /// Whether a value of this type is known to be able to change behind a shared reference.
    pub(super) fn has_interior_mutability(&self, ty: &RustType) -> bool {
        let is_cell = |part: &RustType| {
            part.foreign_name().is_some_and(|it| CELLS.contains(&it) || it.starts_with("Atomic"))
        };
        self.has_part(ty, &is_cell, &mut HashSet::new())
    }

    /// Whether a value of a type that is declared with no `&mut` or lifetime of its own is sure to hold
    /// no `&mut` in a field either.
    pub(super) fn holds_no_loan(&self, ty: &RustType) -> bool {
        let may_hold_loan = |part: &RustType| match part {
            RustType::Own(id, _) => self[*id].all_fields().any(|field| may_lend(&field.declared)),
            // A guard or an iterator of another crate may leave its lifetime unwritten.
            RustType::Foreign(_, arguments) => {
                !arguments.is_empty()
                    && !part.is_container()
                    && !part.is_pointer()
                    && !part.is("DateTime")
            }
            _ => true,
        };
        // No key is taken from an error.
        let ty = if ty.is("Result") { &ty.payload() } else { ty };
        !self.has_part(ty, &may_hold_loan, &mut HashSet::new())
    }

    /// Whether `test` holds for the type, or for the type of anything that its values hold.
    fn has_part(
        &self,
        ty: &RustType,
        test: &dyn Fn(&RustType) -> bool,
        seen: &mut HashSet<OwnTypeId>,
    ) -> bool {
        let ty = ty.referent();
        if test(ty) || ty.arguments().iter().any(|argument| self.has_part(argument, test, seen)) {
            return true;
        }
        match ty {
            RustType::Bounded(real) => self.has_part(real, test, seen),
            RustType::Own(id, _) if seen.insert(*id) => {
                let mut fields = self[*id].all_fields();
                fields.any(|field| self.has_part(&self.field_type(ty, field), test, seen))
            }
            _ => false,
        }
    }
}

/// The field in `&self.field`, and in the other ways to borrow or copy it unchanged.
fn field_of_self(expr: &Expr) -> Option<String> {
    const UNCHANGING: [&str; 7] =
        ["as_mut", "as_mut_slice", "as_ref", "as_slice", "as_str", "clone", "to_owned"];
    match expr {
        Expr::Field(field) if is_self(&field.base) => Some(member_name(&field.member)),
        Expr::Reference(reference) => field_of_self(&reference.expr),
        Expr::Paren(inner) => field_of_self(&inner.expr),
        Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr, .. }) => field_of_self(expr),
        Expr::MethodCall(call) if UNCHANGING.iter().any(|method| call.method == method) => {
            field_of_self(&call.receiver)
        }
        Expr::Call(call) if is_named(&call.func, "clone") => field_of_self(call.args.first()?),
        _ => None,
    }
}

fn is_self(expr: &Expr) -> bool {
    plain_name(expr).is_some_and(|name| name == "self")
}

fn is_named(expr: &Expr, name: &str) -> bool {
    matches!(expr, Expr::Path(path) if last_segment(&path.path) == name)
}

/// Whether the body of a `clone` is `*self`, or builds `Self` from copies of the same fields.
fn copies_self(body: &Expr) -> bool {
    let copies = |name: String, value: &Expr| {
        field_of_self(value) == Some(name) || is_named(value, "PhantomData")
    };
    match body {
        Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr, .. }) => is_self(expr),
        Expr::Struct(record) if record.rest.is_none() => {
            record.fields.iter().all(|field| copies(member_name(&field.member), &field.expr))
        }
        Expr::Call(call) => {
            let Expr::Path(callee) = &*call.func else { return false };
            let mut fields = call.args.iter().enumerate();
            last_segment(&callee.path).starts_with(char::is_uppercase)
                && fields.all(|(position, value)| copies(position.to_string(), value))
        }
        _ => false,
    }
}
