//! What is known about a Rust value.

use std::collections::HashSet;
use std::rc::Rc;

use repmila_core::__private::SendId;

use super::ItemPlace;
use super::dispatch::Candidates;
use super::trace::{Handle, Implied, PathFact, Site, ValueKey};
use super::types::RustType;
use crate::base::limits;

#[derive(Clone, PartialEq, Eq)]
pub(super) enum RustValue {
    /// Nothing is known, not even that two uses are equal.
    Unknown,
    /// Only its type is known.
    Typed(RustType),
    /// An unchanging value, which is equal to every other with the same key.
    Symbol(ValueKey, RustType),
    /// A constant string.
    Text(Rc<str>),
    Executor(Handle),
    Query(Rc<BoundQuery>),
    /// A `QueryBuilder`, and where it was made.
    Builder(Site),
    Closure(RustClosure),
    /// A function that is named, and not yet called.
    Function(Rc<Candidates>),
    /// A `Result`, `Option` or `bool`.
    Tested(Rc<Tested>),
    /// The outcome or the rows of this send.
    Rows(SendId),
    /// How many rows this send returned or affected.
    Count(SendId),
    /// A tuple, struct, variant or array, with the fields that are known.
    Record(RustType, Rc<[(String, RustValue)]>),
    /// Any of these, depending on the path. A choice among texts has a key once it is stored.
    OneOf(Rc<[RustValue]>, Option<ValueKey>),
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct BoundQuery {
    pub site: Site,
    /// The keys of the first parameters.
    pub arguments: Vec<Option<ValueKey>>,
    /// Whether the next argument bound is sure to follow those.
    pub in_order: bool,
}

#[derive(Clone)]
pub(super) struct RustClosure {
    pub code: Rc<ClosureCode>,
    /// Another closure may have taken its place unseen, so its keys and its result mean nothing.
    pub may_be_replaced: bool,
}

impl PartialEq for RustClosure {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.code, &other.code) && self.may_be_replaced == other.may_be_replaced
    }
}

impl Eq for RustClosure {}

pub(super) struct ClosureCode {
    pub syntax: syn::ExprClosure,
    /// Where it is written.
    pub site: Site,
    /// The identifiers in its body.
    pub words: HashSet<String>,
    /// Those of them that a call may change.
    pub changeable: HashSet<String>,
    pub scope: RustScope,
}

/// What the names in some code mean.
#[derive(Clone)]
pub(super) struct RustScope {
    pub place: ItemPlace,
    /// The type that a trait's default is running for.
    pub self_type: RustType,
    /// The innermost variable is the last.
    pub variables: Vec<RustVariable>,
}

impl RustScope {
    pub fn at(place: &ItemPlace) -> Self {
        Self { place: place.clone(), self_type: RustType::Unknown, variables: Vec::new() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct VariableId(pub usize);

#[derive(Clone)]
pub(super) struct RustVariable {
    pub id: VariableId,
    pub name: Rc<str>,
    pub value: RustValue,
    pub mutability: Mutability,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mutability {
    /// It keeps its first value.
    Fixed,
    /// It is declared without a value and holds no `&mut`, so only an assignment changes it.
    AssignedLate,
    /// It is declared `mut`, or may hold a `&mut`.
    Mutable,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Tested {
    pub implied: Implied,
    /// What `Ok` or `Some` holds.
    pub inner: RustValue,
    /// It is still a future, and all this is known of its output.
    pub is_future: bool,
}

impl RustValue {
    pub fn tested(yes: Vec<PathFact>, no: Vec<PathFact>, inner: Self) -> Self {
        Self::Tested(Rc::new(Tested { implied: Implied { yes, no }, inner, is_future: false }))
    }

    /// A `Result` or `Option` of which either side is possible, and implies nothing.
    pub fn fallible(inner: Self) -> Self {
        Self::tested(Vec::new(), Vec::new(), inner)
    }

    pub fn condition(Implied { yes, no }: Implied) -> Self {
        Self::tested(yes, no, Self::Unknown)
    }

    pub fn positive(inner: Self) -> Self {
        Self::tested(Vec::new(), vec![PathFact::Never], inner)
    }

    pub fn negative() -> Self {
        Self::tested(vec![PathFact::Never], Vec::new(), Self::Unknown)
    }

    pub fn of_type(ty: &RustType) -> Self {
        match ty.referent() {
            RustType::Unknown => Self::Unknown,
            known => Self::Typed(known.clone()),
        }
    }

    pub fn implied(&self) -> Implied {
        if let Self::Tested(tested) = self { tested.implied.clone() } else { Implied::default() }
    }

    pub fn not(&self) -> Self {
        let Implied { yes, no } = self.implied();
        Self::tested(no, yes, Self::Unknown)
    }

    /// What `Ok` or `Some` holds.
    pub fn inner(&self) -> Self {
        match self {
            Self::Tested(tested) => tested.inner.clone(),
            Self::Symbol(key, ty) => Self::Symbol(key.then("?"), ty.payload().referent().clone()),
            Self::Typed(ty) => Self::of_type(&ty.payload()),
            Self::Executor(Handle::Parameter) => self.clone(),
            Self::OneOf(..) if self.matters() => self.clone(),
            _ => Self::Unknown,
        }
    }

    /// A copy of a [`RustValue::Tested`] with some change, or of any other value as it is.
    pub fn with_tested(&self, change: impl FnOnce(&mut Tested)) -> Self {
        let Self::Tested(tested) = self else { return self.clone() };
        let mut tested = Tested::clone(tested);
        change(&mut tested);
        Self::Tested(Rc::new(tested))
    }

    pub fn key(&self) -> Option<ValueKey> {
        match self {
            Self::Symbol(key, _) => Some(key.clone()),
            Self::Text(text) => Some(ValueKey::constant(&format!("{text:?}"))),
            Self::OneOf(_, key) => key.clone(),
            _ => None,
        }
    }

    /// Whether it is plain data, which has a type and perhaps an identity but no further meaning.
    pub fn is_data(&self) -> bool {
        matches!(self, Self::Unknown | Self::Typed(_) | Self::Symbol(..) | Self::Record(..))
    }

    pub fn ty(&self) -> RustType {
        match self {
            Self::Typed(ty) | Self::Symbol(_, ty) | Self::Record(ty, _) => ty.clone(),
            // A wrapper of the program's own can be taken for an executor by its name.
            Self::Unknown | Self::Executor(_) => RustType::Unknown,
            Self::OneOf(values, _) if values.iter().any(|it| it.ty() != RustType::SomeForeign) => {
                RustType::Unknown
            }
            _ => RustType::SomeForeign,
        }
    }

    pub fn with_type(&self, ty: &RustType) -> Self {
        match self {
            Self::Unknown | Self::Typed(_) => Self::of_type(ty),
            Self::Symbol(key, _) => Self::Symbol(key.clone(), ty.referent().clone()),
            Self::Record(_, fields) => Self::Record(ty.referent().clone(), fields.clone()),
            _ => self.clone(),
        }
    }

    /// The value of type `ty` that a conversion, named by `step`, always makes of this one.
    pub fn derived(&self, step: &str, ty: &RustType) -> Self {
        match self {
            Self::Symbol(key, _) => Self::Symbol(key.then(step), ty.referent().clone()),
            other => other.forgotten().with_type(ty),
        }
    }

    pub fn alternatives(&self) -> &[Self] {
        match self {
            Self::OneOf(values, _) => values,
            _ => std::slice::from_ref(self),
        }
    }

    /// This value and all that it holds.
    pub fn parts(&self) -> Vec<&Self> {
        let inner: Vec<&Self> = match self {
            Self::Tested(tested) => vec![&tested.inner],
            Self::Record(_, fields) => fields.iter().map(|(_, value)| value).collect(),
            Self::OneOf(values, _) => values.iter().collect(),
            _ => Vec::new(),
        };
        std::iter::once(self).chain(inner.into_iter().flat_map(Self::parts)).collect()
    }

    /// The executors that it gives access to.
    pub fn handles(&self) -> Vec<Handle> {
        let handle =
            |part: &Self| if let Self::Executor(handle) = part { Some(*handle) } else { None };
        self.parts().into_iter().filter_map(handle).collect()
    }

    /// Whether it gives access to a transaction whose statements are being collected.
    pub fn carries_transaction(&self) -> bool {
        self.handles().iter().any(|handle| *handle != Handle::Parameter)
    }

    /// Where each query and closure in it is written.
    pub fn sites(&self) -> Vec<&Site> {
        let sites = self.parts().into_iter().filter_map(|part| match part {
            Self::Query(query) => Some(&query.site),
            Self::Builder(site) => Some(site),
            Self::Closure(closure) => Some(&closure.code.site),
            _ => None,
        });
        sites.collect()
    }

    /// The one text that it is.
    pub fn text(&self) -> Option<&str> {
        if let [Self::Text(text)] = self.alternatives() { Some(text) } else { None }
    }

    /// Whether it is a constant text on every path.
    pub fn is_constant_text(&self) -> bool {
        self.alternatives().iter().all(|value| matches!(value, Self::Text(_)))
    }

    /// Whether losing track of it could lose a statement.
    pub fn matters(&self) -> bool {
        self.parts().iter().any(|part| {
            matches!(part, Self::Executor(_) | Self::Query(_) | Self::Builder(_) | Self::Closure(_))
        })
    }

    /// The value after something may have changed it. No key or fact is left, but its statements
    /// and executors are still followed.
    pub fn forgotten(&self) -> Self {
        match self {
            Self::Query(query) => Self::Query(Rc::new(BoundQuery {
                site: query.site.clone(),
                arguments: Vec::new(),
                in_order: false,
            })),
            Self::Closure(closure) => {
                Self::Closure(RustClosure { code: closure.code.clone(), may_be_replaced: true })
            }
            Self::Executor(_) | Self::Builder(_) => self.clone(),
            _ if !self.matters() => Self::of_type(&self.ty().of_any_value()),
            Self::Record(ty, fields) => {
                let fields = fields.iter().map(|(name, value)| (name.clone(), value.forgotten()));
                Self::Record(ty.of_any_value(), fields.collect())
            }
            Self::OneOf(values, _) => {
                Self::choice(&values.iter().map(Self::forgotten).collect::<Vec<_>>())
            }
            _ => self.with_tested(|tested| {
                tested.implied = Implied::default();
                tested.inner = tested.inner.forgotten();
            }),
        }
    }

    /// The value with no identity left, but still `Ok` or `Err` as it was, and still the same SQL.
    pub fn anonymous(&self) -> Self {
        match self {
            Self::Tested(_) => self.with_tested(|tested| tested.inner = tested.inner.anonymous()),
            Self::Text(_) => self.clone(),
            Self::OneOf(texts, _) if self.is_constant_text() => Self::OneOf(texts.clone(), None),
            _ => self.forgotten(),
        }
    }

    /// The result of one candidate, where the function that really ran may be another. A text is
    /// still SQL, which the guard compares, but no longer a key.
    pub fn doubted(&self) -> Self {
        match self {
            Self::Tested(_) => self.with_tested(|tested| tested.inner = tested.inner.doubted()),
            Self::Text(_) => Self::OneOf([self.clone()].into(), None),
            Self::Rows(_) | Self::Count(_) => self.clone(),
            _ => self.anonymous(),
        }
    }

    /// The value with either side possible at every depth.
    pub fn without_facts(&self) -> Self {
        match self {
            Self::Rows(_) | Self::Count(_) => Self::Unknown,
            _ => self.with_tested(|tested| {
                tested.implied = Implied::default();
                tested.inner = tested.inner.without_facts();
            }),
        }
    }

    /// One value for several paths.
    pub fn merge(values: &[Self]) -> Self {
        Self::merge_at(values, None, 0)
    }

    /// One value for several paths, each of which has an `Event::Bind` for `join`.
    pub fn merge_bound(values: &[Self], join: usize) -> Self {
        Self::merge_at(values, Some(join), 0)
    }

    fn merge_at(values: &[Self], join: Option<usize>, depth: usize) -> Self {
        let Some(first) = values.first() else { return Self::Unknown };
        if values.iter().all(|value| value == first) {
            return first.clone();
        }
        if !values.iter().any(|value| matches!(value, Self::Tested(_))) {
            return Self::choice(values);
        }
        let possible =
            values.iter().filter(|value| !value.implied().yes.contains(&PathFact::Never));
        let inner = Self::merge_at(&possible.map(Self::inner).collect::<Vec<_>>(), join, depth + 1);
        let is = |positive| Vec::from_iter(join.map(|join| PathFact::Is { join, depth, positive }));
        let is_future = values.iter().any(|it| matches!(it, Self::Tested(it) if it.is_future));
        let implied = Implied { yes: is(true), no: is(false) };
        Self::Tested(Rc::new(Tested { implied, inner, is_future }))
    }

    /// Any of the values. They are listed if statements depend on which one it is.
    fn choice(values: &[Self]) -> Self {
        let mut distinct: Vec<Self> = Vec::new();
        for value in values.iter().flat_map(Self::alternatives) {
            if !distinct.contains(value) {
                distinct.push(value.clone());
            }
        }
        let is_code = |value: &Self| matches!(value, Self::Text(_) | Self::Function(_));
        if distinct.iter().all(is_code) || distinct.iter().any(Self::matters) {
            // Each `bind` under a condition doubles a query. Without their keys the copies are one.
            if distinct.len() > limits::VALUE_PARTS
                && distinct.iter().any(|it| matches!(it, Self::Query(query) if query.in_order))
            {
                return Self::choice(&distinct.iter().map(Self::forgotten).collect::<Vec<_>>());
            }
            return Self::OneOf(distinct.into(), None);
        }
        let Some((first, rest)) = distinct.split_first() else { return Self::Unknown };
        let ty = first.ty().of_any_value();
        let types_agree = rest.iter().all(|value| value.ty().of_any_value() == ty);
        let ty = if types_agree { ty } else { RustType::Unknown };
        match first.key() {
            Some(key) if rest.iter().all(|value| value.key().as_ref() == Some(&key)) => {
                Self::Symbol(key, ty)
            }
            _ => Self::of_type(&ty),
        }
    }
}
