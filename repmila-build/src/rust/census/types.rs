//! Just enough about a value's type to tell methods of one name apart.
//!
//! Rust must know a receiver's type where a method is called, so nearly always that type comes from
//! something declared earlier. The census keeps only which of the program's own types a value is
//! made of, and lets them flow through whatever it does not understand.

use std::rc::Rc;

use super::ItemId;
use super::names::{Declarations, ItemForm, Meaning, NameContext, OwnerId, TypeForm, TypeId};
use super::tokens::{Token, after, angle_length, path};

/// The types that pass a method call on to what they hold.
const POINTERS: [&str; 4] = ["Arc", "Box", "Pin", "Rc"];

/// The types that never pass a method call on to what they hold.
const COLLECTIONS: [&str; 12] = [
    "BTreeMap", "BTreeSet", "DashMap", "HashMap", "HashSet", "IndexMap", "Mutex", "Option",
    "Result", "RwLock", "Vec", "VecDeque",
];

/// A value of these types runs code that was written where the value was made.
const CODE: [&str; 9] =
    ["AsyncFn", "AsyncFnMut", "AsyncFnOnce", "BoxFuture", "Fn", "FnMut", "FnOnce", "Future", "fn"];

/// How many aliases, bounds and supertraits are followed in a row. They can form cycles.
const DEPTH: usize = 6;

#[derive(Clone, Default)]
pub(super) struct Type {
    pub fit: Fit,
    /// The program's structs, enums and traits that the type is made of.
    pub parts: Vec<TypeId>,
    /// The value is or holds RePMILA's `Tx`.
    pub has_tx: bool,
    /// The value has or holds a type parameter's type, which a caller fills in.
    pub is_generic: bool,
    /// The value is or holds a closure, a function pointer or a future.
    pub is_code: bool,
}

/// How a value relates to the parts of its type.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Fit {
    /// The value has the type of the first part, perhaps behind references and pointers.
    Exactly,
    /// The value holds values of the parts, as a `Vec` does, and is none of them itself.
    Collection,
    /// The value has the type of one of the parts, or a type of another crate.
    #[default]
    Among,
    /// The value may have any type.
    Unknown,
}

impl Type {
    pub fn unknown() -> Self {
        Self { fit: Fit::Unknown, ..Self::default() }
    }

    /// The type of something that is taken out of such a value, or made from it.
    pub fn derived(mut self) -> Self {
        if self.fit != Fit::Unknown {
            self.fit = Fit::Among;
        }
        self
    }

    /// Adds the parts of another type, and leaves `fit` as it is.
    pub fn absorb(&mut self, other: &Self) {
        for part in &other.parts {
            if !self.parts.contains(part) {
                self.parts.push(*part);
            }
        }
        self.has_tx |= other.has_tx;
        self.is_generic |= other.is_generic;
        self.is_code |= other.is_code;
    }

    pub fn with(mut self, other: &Self) -> Self {
        self.absorb(other);
        self
    }

    /// The type of a value that has any one of these.
    pub fn any_of(types: impl IntoIterator<Item = Self>) -> Self {
        let either = |mut one: Self, other: Self| {
            if one.fit == other.fit && one.parts == other.parts {
                return one;
            }
            one.absorb(&other);
            if other.fit == Fit::Unknown {
                Self { fit: Fit::Unknown, ..one }
            } else {
                one.derived()
            }
        };
        types.into_iter().reduce(either).unwrap_or_default()
    }

    /// The types whose methods and fields a value of this type may have.
    pub fn candidates(&self) -> &[TypeId] {
        match self.fit {
            Fit::Exactly => &self.parts[..1],
            Fit::Collection => &[],
            Fit::Among | Fit::Unknown => &self.parts,
        }
    }
}

impl Declarations {
    /// The type that these tokens spell.
    pub(super) fn written(&self, tokens: &[Token], context: &NameContext) -> Type {
        self.written_within(tokens, context, DEPTH)
    }

    fn written_within(&self, mut tokens: &[Token], context: &NameContext, depth: usize) -> Type {
        let mut whole: Option<Type> = None;
        while let Some(first) = tokens.first() {
            let is_pointer = first.is_any(&POINTERS) || first.is_any(&["mut", "dyn", "impl"]);
            let mut length = 1;
            let part = if let Some(inner) = first.group() {
                Some(Type { fit: Fit::Collection, ..self.written_within(inner, context, depth) })
            } else if first.word().is_some() && !is_pointer {
                let path = path(tokens);
                length = path.length;
                let is_pointer =
                    path.segments.last().is_some_and(|last| POINTERS.contains(&&**last));
                if is_pointer {
                    None
                } else {
                    Some(self.named_within(&path.segments, context, depth))
                }
            } else {
                None
            };
            match (&mut whole, part) {
                (Some(whole), Some(part)) => whole.absorb(&part),
                (None, part) => whole = part,
                (Some(_), None) => {}
            }
            tokens = &tokens[length..];
        }
        whole.unwrap_or_default()
    }

    /// The type that a path names.
    pub(super) fn named(&self, path: &[Rc<str>], context: &NameContext) -> Type {
        self.named_within(path, context, DEPTH)
    }

    fn named_within(&self, path: &[Rc<str>], context: &NameContext, depth: usize) -> Type {
        let (Some(first), Some(depth)) = (path.first(), depth.checked_sub(1)) else {
            return Type::unknown();
        };
        let is_parameter = context.generics.iter().any(|parameter| parameter.is_named(first));
        if &**first == "_" || first.starts_with('$') {
            return Type::unknown();
        }
        if &**first == "Self" || is_parameter {
            if let [_, .., name] = path {
                return self.associated_type(name, depth);
            }
            if !is_parameter && let Some(owner) = context.owner {
                return self.owner(owner).0.clone();
            }
            let mut bounded = Type { is_generic: true, ..Type::default() };
            for parameter in context.generics.iter().filter(|parameter| parameter.is_named(first)) {
                bounded.absorb(&self.written_within(&parameter.ty, context, depth.min(2)));
            }
            return bounded;
        }
        let of_definition = |definition: Meaning| match definition {
            Meaning::Type(id) => Some(self.declared(id, depth)),
            Meaning::Foreign(path) => Some(foreign(&path)),
            Meaning::Module(_) | Meaning::Item(_) => None,
        };
        Type::any_of(self.resolve(context.scope, path).into_iter().filter_map(of_definition))
    }

    /// The type of `Self::Name` or `T::Name`. It is unknown, but is likely to be what some `impl`
    /// block gives under that name.
    fn associated_type(&self, name: &str, depth: usize) -> Type {
        let mut any = Type::unknown();
        for (owner, tokens) in self.associated.get(name).into_iter().flatten() {
            let context = &self.owners[owner.0].context;
            any.absorb(&self.written_within(tokens, context, depth.min(1)));
        }
        any
    }

    fn declared(&self, id: TypeId, depth: usize) -> Type {
        let declared = &self.types[id.0];
        let mut own = Type { parts: vec![id], ..Type::default() };
        match &declared.form {
            TypeForm::Data(_) => own.fit = Fit::Exactly,
            TypeForm::Alias(tokens) => own = self.written_within(tokens, &declared.context, depth),
            TypeForm::Trait(supertraits) => {
                own.absorb(&self.written_within(supertraits, &declared.context, depth));
            }
        }
        own
    }

    /// The type that an `impl` block is for, and the trait that it implements.
    pub(super) fn owner(&self, id: OwnerId) -> &(Type, Type) {
        let owner = &self.owners[id.0];
        owner.resolved.get_or_init(|| {
            // The arguments of `From<T>` are not what is implemented.
            let implemented = path(&owner.implemented).segments;
            let implemented = match implemented.as_slice() {
                [] => Type::default(),
                path => self.named(path, &owner.context),
            };
            (self.written(&owner.self_type, &owner.context), implemented)
        })
    }

    /// The type of a field. `context` has the bounds that a field of a generic type can rely on.
    pub(super) fn field(&self, base: &Type, name: &str, context: &NameContext) -> Type {
        let base = self.dereferenced(base);
        let mut found = Vec::new();
        for id in base.candidates() {
            let declared = &self.types[id.0];
            let TypeForm::Data(fields) = &declared.form else { continue };
            for (_, tokens) in fields.iter().filter(|(field, _)| **field == *name) {
                let mut field = self.written(tokens, &declared.context);
                if field.is_generic {
                    // The struct's type parameter is filled by an argument of the base's type, or
                    // by a type parameter of the item being read.
                    let arguments = base.parts.iter().filter(|part| *part != id).copied().collect();
                    field.absorb(&Type { parts: arguments, ..Type::default() });
                    for parameter in context.generics.iter() {
                        field.absorb(&self.written(&parameter.ty, context));
                    }
                }
                found.push(field);
            }
        }
        match (found.is_empty(), base.fit) {
            (true, Fit::Exactly) => Type::unknown(),
            (true, _) => base.derived(),
            (false, _) => Type::any_of(found),
        }
    }

    /// What a value gives when it is indexed or iterated over, or passes a call on by a derived
    /// `Deref`. For a struct of the program, that can be any of its fields.
    pub(super) fn contents(&self, base: &Type) -> Type {
        let mut contents = base.clone().derived();
        if base.fit == Fit::Exactly {
            let declared = &self.types[base.parts[0].0];
            if let TypeForm::Data(fields) = &declared.form {
                for (_, field) in fields {
                    contents.absorb(&self.written(field, &declared.context));
                }
            }
        }
        contents
    }

    /// The result of a method that the program does not declare. If the method has a field's name,
    /// it is taken to be a derived getter.
    pub(super) fn undeclared_result(
        &self,
        receiver: &Type,
        name: &str,
        context: &NameContext,
    ) -> Type {
        let has_field = |id: &TypeId| match &self.types[id.0].form {
            TypeForm::Data(fields) => fields.iter().any(|(field, _)| **field == *name),
            TypeForm::Alias(_) | TypeForm::Trait(_) => false,
        };
        if receiver.candidates().iter().any(has_field) {
            return self.field(receiver, name, context);
        }
        self.contents(receiver)
    }

    /// The type with all that its parts lead to through `Deref`.
    pub(super) fn dereferenced(&self, base: &Type) -> Type {
        let mut whole = base.clone();
        for _ in 0..DEPTH {
            let before = whole.parts.len();
            for (owner, target) in self.associated.get("Target").into_iter().flatten() {
                let (own, _) = self.owner(*owner);
                if own.candidates().iter().any(|part| whole.candidates().contains(part)) {
                    whole.absorb(&self.written(target, &self.owners[owner.0].context));
                    whole = whole.derived();
                }
            }
            if whole.parts.len() == before {
                break;
            }
        }
        whole
    }

    pub(super) fn takes_tx(&self, id: ItemId) -> bool {
        let item = &self.items[id.0];
        let ItemForm::Function { parameters, .. } = &item.form else { return false };
        parameters.iter().any(|parameter| {
            let ty = match item.context.owner {
                Some(owner) if parameter.is_named("self") => self.owner(owner).0.clone(),
                _ => self.written(&parameter.ty, &item.context),
            };
            ty.has_tx || ty.fit == Fit::Exactly && self.has_tx_field(ty.parts[0])
        })
    }

    fn has_tx_field(&self, id: TypeId) -> bool {
        let declared = &self.types[id.0];
        let TypeForm::Data(fields) = &declared.form else { return false };
        fields.iter().any(|(_, ty)| self.written(ty, &declared.context).has_tx)
    }

    /// The types that are written in the `::<…>` of a path or after a method's name.
    pub(super) fn turbofish(&self, tokens: &[Token], context: &NameContext) -> Type {
        let mut all = Type::default();
        for position in (0..tokens.len()).filter(|position| tokens[*position].is("::")) {
            let rest = after(tokens, position);
            all.absorb(&self.written(&rest[..angle_length(rest)], context));
        }
        all
    }
}

fn foreign(path: &[Rc<str>]) -> Type {
    let segments: Vec<&str> = path.iter().map(|segment| &**segment).collect();
    let is_collection = segments.last().is_some_and(|last| COLLECTIONS.contains(last));
    Type {
        fit: if is_collection { Fit::Collection } else { Fit::Among },
        // A name with no path has come in by a glob.
        has_tx: matches!(segments.as_slice(), ["Tx"] | ["repmila_sqlx", "Tx"]),
        is_code: segments.last().is_some_and(|last| CODE.contains(last)),
        ..Type::default()
    }
}
