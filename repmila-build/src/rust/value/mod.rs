//! What is known about a Rust value.

mod forget;
mod merge;
mod variants;

use std::collections::HashSet;
use std::rc::Rc;

use repmila_core::__private::SendId;

pub(super) use self::variants::EnumValue;
use super::builder::BuilderHandle;
use super::dispatch::Candidates;
use super::key::{KeyRoot, ValueKey};
use super::scope::RustScope;
use super::trace::{Handle, Implied, PathFact, Site};
use super::types::RustType;

/// What the evaluator has in place of a value, since it does not run the code.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum RustValue {
    /// Nothing is known, not even that two uses are equal.
    Unknown,
    /// Only the value's type is known.
    Typed(RustType),
    /// An unchanging value, which is equal to every other with the same key.
    Symbol(ValueKey, RustType),
    /// A constant string.
    Text(Rc<str>),
    /// A transaction, or a parameter that statements can be sent on.
    Executor(Handle),
    /// A query of sqlx that has not been sent yet.
    Query(Rc<BoundQuery>),
    Builder(Rc<BuilderHandle>),
    Closure(RustClosure),
    /// A function that is named, and not yet called.
    Function(Rc<Candidates>),
    /// A `Result`, `Option` or `bool`, with what a test of it would show.
    Tested(Rc<Tested>),
    /// What `execute` or `fetch_all` gave for this send.
    Rows(SendId),
    /// How many rows this send returned or affected.
    Count(SendId),
    /// A tuple, struct, variant or array, with the fields that are known.
    Record(RustType, Rc<[(String, RustValue)]>),
    /// A value of one of the program's enums, with what is known of each variant.
    Enum(Rc<EnumValue>, RustType),
    /// Any one of these values, depending on the path. A choice among texts gets a key when it is
    /// stored in a variable, since two uses of that variable are the same text.
    OneOf(Rc<[RustValue]>, Option<ValueKey>),
}

/// A query with the arguments that have been bound to it so far.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct BoundQuery {
    pub site: Site,
    /// The key of the value that is bound to `$1`, to `$2` and so on, as far as the order is known.
    pub arguments: Vec<Option<ValueKey>>,
    /// No `bind` can have been missed, so the next one gives the parameter after those in
    /// `arguments`.
    pub in_order: bool,
    pub decoding: Decoding,
    /// The type that each row is decoded as.
    pub row_type: RustType,
}

impl BoundQuery {
    /// A query of which only the text is known.
    pub fn opaque(site: Site) -> Self {
        Self {
            site,
            arguments: Vec::new(),
            in_order: false,
            decoding: Decoding::Unknown,
            row_type: RustType::Unknown,
        }
    }
}

/// How a query makes a Rust value of a row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Decoding {
    /// `query` leaves the row as it is.
    Row,
    /// `query_scalar` and `query_scalar!` decode the first column.
    Scalar,
    /// `query_as` calls the `FromRow` of a tuple or a struct.
    FromRow,
    /// `query!` and `query_as!` fill each field from the column of that name.
    Record,
    Unknown,
}

#[derive(Clone)]
pub(super) struct RustClosure {
    pub code: Rc<ClosureCode>,
    /// The variable that held this closure may have been given another one out of sight. The
    /// closure is still followed, but neither its keys nor its result are trusted.
    pub may_be_replaced: bool,
}

impl PartialEq for RustClosure {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.code, &other.code) && self.may_be_replaced == other.may_be_replaced
    }
}

impl Eq for RustClosure {}

/// A closure as it is written, with the variables that it can capture.
pub(super) struct ClosureCode {
    pub syntax: syn::ExprClosure,
    /// Where the closure is written, which tells it from other closures.
    pub site: Site,
    /// The identifiers in the closure's body.
    pub words: HashSet<String>,
    /// The names of the variables that a call of the closure may change.
    pub changeable: HashSet<String>,
    pub scope: RustScope,
}

/// What is known about a `Result`, `Option` or `bool`.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Tested {
    pub implied: Implied,
    /// What `Ok` or `Some` holds.
    pub inner: RustValue,
    /// The value is a future that has not been awaited, and the other fields describe its output.
    pub is_future: bool,
}

impl RustValue {
    /// A `Result`, an `Option` or a `bool`. The facts in `yes` hold if it is `Ok`, `Some` or `true`, and
    /// those in `no` hold otherwise.
    pub fn tested(yes: Vec<PathFact>, no: Vec<PathFact>, inner: Self) -> Self {
        Self::Tested(Rc::new(Tested { implied: Implied { yes, no }, inner, is_future: false }))
    }

    /// A `Result` or `Option` of which either side is possible, and implies nothing.
    pub fn fallible(inner: Self) -> Self {
        Self::tested(Vec::new(), Vec::new(), inner)
    }

    /// A `bool` with these implications.
    pub fn condition(Implied { yes, no }: Implied) -> Self {
        Self::tested(yes, no, Self::Unknown)
    }

    /// A value that is sure to be `Ok`, `Some` or `true`.
    pub fn positive(inner: Self) -> Self {
        Self::tested(Vec::new(), vec![PathFact::Never], inner)
    }

    /// A value that is sure to be `Err`, `None` or `false`.
    pub fn negative() -> Self {
        Self::tested(vec![PathFact::Never], Vec::new(), Self::Unknown)
    }

    /// The literal `true` or `false`. It holds its own key, which [`Self::certain_content`] gives.
    pub fn truth(truth: bool) -> Self {
        let Implied { yes, no } = if truth { Implied::always() } else { Implied::never() };
        let key = ValueKey::new(KeyRoot::Bool(truth));
        Self::tested(yes, no, Self::Symbol(key, RustType::foreign("bool", [])))
    }

    /// What the database gets for a value that is sure to be `Some`, or for a literal `bool`.
    pub fn certain_content(&self) -> Option<&Self> {
        let Self::Tested(tested) = self else { return None };
        let is_certain = tested.implied == Implied::always() || *self == Self::truth(false);
        if is_certain && !tested.is_future { Some(&tested.inner) } else { None }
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

    /// Whether the value is sure to be `Err`, `None` or `false`.
    pub fn is_surely_negative(&self) -> bool {
        self.implied().yes.contains(&PathFact::Never)
    }

    pub fn not(&self) -> Self {
        let Implied { yes, no } = self.implied();
        Self::tested(no, yes, Self::Unknown)
    }

    /// What `Ok` or `Some` holds.
    pub fn inner(&self) -> Self {
        match self {
            Self::Tested(tested) => tested.inner.clone(),
            Self::Symbol(key, ty) => {
                Self::Symbol(key.then(ValueKey::PAYLOAD), ty.payload().referent().clone())
            }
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
            Self::Text(text) => Some(ValueKey::new(KeyRoot::Text(text.clone()))),
            Self::OneOf(_, key) => key.clone(),
            Self::Enum(known, _) => known.key.clone(),
            _ => None,
        }
    }

    /// Whether the value is plain data, which has at most a type, a key and fields.
    pub fn is_data(&self) -> bool {
        matches!(
            self,
            Self::Unknown | Self::Typed(_) | Self::Symbol(..) | Self::Record(..) | Self::Enum(..)
        )
    }

    pub fn ty(&self) -> RustType {
        match self {
            Self::Typed(ty) | Self::Symbol(_, ty) | Self::Record(ty, _) | Self::Enum(_, ty) => {
                ty.clone()
            }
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
            Self::Enum(known, _) => Self::Enum(known.clone(), ty.referent().clone()),
            _ => self.clone(),
        }
    }

    /// The value of type `ty` that a conversion, named by `step`, always makes of this one.
    pub fn derived(&self, step: &str, ty: &RustType) -> Self {
        match self.key() {
            Some(key) if self.is_data() => Self::Symbol(key.then(step), ty.referent().clone()),
            _ => self.forgotten().with_type(ty),
        }
    }

    /// The values that this one may be: those of a choice, or else just itself.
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
            Self::Enum(known, _) => known.contents().collect(),
            _ => Vec::new(),
        };
        std::iter::once(self).chain(inner.into_iter().flat_map(Self::parts)).collect()
    }

    /// The executors that the value is or holds.
    pub fn handles(&self) -> Vec<Handle> {
        let handles = self.parts().into_iter().filter_map(|part| match part {
            Self::Executor(handle) => Some(*handle),
            _ => None,
        });
        handles.collect()
    }

    /// Whether the value is or holds an executor that is more than a parameter of the traced
    /// function.
    pub fn carries_transaction(&self) -> bool {
        self.handles().iter().any(|handle| *handle != Handle::Parameter)
    }

    /// Where each query and closure in the value is written.
    pub fn sites(&self) -> Vec<&Site> {
        let sites = self.parts().into_iter().filter_map(|part| match part {
            Self::Query(query) => Some(&query.site),
            Self::Builder(builder) => Some(&builder.site),
            Self::Closure(closure) => Some(&closure.code.site),
            _ => None,
        });
        sites.collect()
    }

    /// The text, if the value is one and the same constant text on every path.
    pub fn text(&self) -> Option<&str> {
        if let [Self::Text(text)] = self.alternatives() { Some(text) } else { None }
    }

    /// The number, if the value is an integer literal or a constant that stands for one.
    pub fn number(&self) -> Option<u64> {
        self.key()?.number()
    }

    /// Whether the value is a constant text on every path, though perhaps not the same one.
    pub fn is_constant_text(&self) -> bool {
        self.alternatives().iter().all(|value| matches!(value, Self::Text(_)))
    }

    /// Whether the value holds an executor, a query or a closure, so that losing track of it could
    /// lose a statement.
    pub fn matters(&self) -> bool {
        self.parts().iter().any(|part| {
            matches!(part, Self::Executor(_) | Self::Query(_) | Self::Builder(_) | Self::Closure(_))
        })
    }
}
