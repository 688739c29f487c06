//! What is known about the type of a value.
//!
//! A type comes only from a declaration or a constructor, never from a likely name. Anything else
//! is [`RustType::Unknown`], which costs precision and nothing more.

use std::rc::Rc;

use super::OwnTypeId;

/// Types whose values hold no reference and have no fields.
pub(super) const SCALARS: [&str; 18] = [
    "bool", "char", "f32", "f64", "i8", "i16", "i32", "i64", "i128", "isize", "u8", "u16", "u32",
    "u64", "u128", "usize", "String", "Uuid",
];
/// Types that deref to their argument, and have no methods or fields that could hide the
/// argument's.
const POINTERS: [&str; 4] = ["Arc", "Box", "Pin", "Rc"];
/// Types that deref to their argument, but may have methods and a field `0` of their own.
const WRAPPERS: [&str; 11] = [
    "Cow",
    "Data",
    "Extension",
    "Form",
    "Json",
    "Lazy",
    "LazyCell",
    "LazyLock",
    "Ref",
    "RefMut",
    "State",
];
/// A loop over one of these goes through values of its first argument.
const SEQUENCES: [&str; 6] =
    [RustType::LIST, RustType::ITERATOR, "BTreeSet", "HashSet", "Option", "VecDeque"];
const MAPS: [&str; 2] = ["BTreeMap", "HashMap"];

/// The type of a value or a declaration, as far as it is known.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum RustType {
    #[default]
    Unknown,
    /// A struct or enum of the program, with its type arguments as far as they are known.
    Own(OwnTypeId, Rc<[RustType]>),
    /// A type of another crate, by the last part of its path.
    Foreign(Rc<str>, Rc<[RustType]>),
    /// Some type of another crate that does not deref to a type of the program.
    SomeForeign,
    /// A type that the code can use only through traits: `dyn Trait`, `impl Trait` or a type
    /// parameter. It holds the real type, which a helper may know from its caller.
    Bounded(Rc<RustType>),
    /// A type parameter in a declaration.
    Parameter(Rc<str>),
    /// A reference in a declaration. The type of a value does not tell `&T` from `T`.
    Reference(Rc<RustType>),
}

impl RustType {
    /// The one name for vectors, slices and arrays, since the compiler converts among them where
    /// the source does not show it.
    pub const LIST: &str = "Vec";
    /// The one name for `String` and `str`.
    pub const TEXT: &str = "String";
    pub const TUPLE: &str = "()";
    /// The name for any iterator. Its argument is the type of the items.
    pub const ITERATOR: &str = "Iterator";
    /// The name for any future. Its argument is the type of the output.
    pub const FUTURE: &str = "Future";

    pub fn foreign(name: &str, arguments: impl IntoIterator<Item = Self>) -> Self {
        Self::Foreign(name.into(), arguments.into_iter().collect())
    }

    pub fn reference_to(self) -> Self {
        Self::Reference(Rc::new(self))
    }

    pub fn bounded(real: &Self) -> Self {
        match real.referent() {
            bounded @ Self::Bounded(_) => bounded.clone(),
            other => Self::Bounded(Rc::new(other.clone())),
        }
    }

    /// The type without the references around it.
    pub fn referent(&self) -> &Self {
        if let Self::Reference(inner) = self { inner.referent() } else { self }
    }

    /// The type that a value really has, even where the code knows it only by its traits.
    pub fn real(&self) -> &Self {
        match self.referent() {
            Self::Bounded(real) => real.real(),
            other => other,
        }
    }

    pub fn foreign_name(&self) -> Option<&str> {
        if let Self::Foreign(name, _) = self.referent() { Some(name) } else { None }
    }

    pub fn is(&self, name: &str) -> bool {
        self.foreign_name() == Some(name)
    }

    fn is_one_of(&self, names: &[&str]) -> bool {
        self.foreign_name().is_some_and(|name| names.contains(&name))
    }

    pub fn is_scalar(&self) -> bool {
        self.is_one_of(&SCALARS)
    }

    /// For an integer type, its least and its greatest value.
    pub fn integer_range(&self) -> Option<(i128, i128)> {
        Some(match self.foreign_name()? {
            "i8" => (i8::MIN.into(), i8::MAX.into()),
            "i16" => (i16::MIN.into(), i16::MAX.into()),
            "i32" => (i32::MIN.into(), i32::MAX.into()),
            "i64" => (i64::MIN.into(), i64::MAX.into()),
            "u8" => (0, u8::MAX.into()),
            "u16" => (0, u16::MAX.into()),
            "u32" => (0, u32::MAX.into()),
            "u64" => (0, u64::MAX.into()),
            _ => return None,
        })
    }

    pub fn is_pointer(&self) -> bool {
        self.is_one_of(&POINTERS)
    }

    /// Whether this is a type of another crate that is known to deref to its first argument.
    pub fn wraps_its_argument(&self) -> bool {
        let is_guard = self.foreign_name().is_some_and(|name| name.ends_with("Guard"));
        // The types of these names in `std` and sqlx have another number of arguments.
        let is_extractor = self.is_one_of(&["Path", "Query"]) && self.arguments().len() == 1;
        is_guard || is_extractor || self.is_pointer() || self.is_one_of(&WRAPPERS)
    }

    /// Whether this is a type of the standard library that is known not to deref to an argument.
    pub fn is_container(&self) -> bool {
        self.is_one_of(&SEQUENCES)
            || self.is_one_of(&MAPS)
            || self.is_one_of(&[Self::TUPLE, "Result"])
    }

    pub fn is_map(&self) -> bool {
        self.is_one_of(&MAPS)
    }

    pub fn arguments(&self) -> &[Self] {
        match self.referent() {
            Self::Own(_, arguments) | Self::Foreign(_, arguments) => arguments,
            _ => &[],
        }
    }

    pub fn argument(&self, position: usize) -> Self {
        self.arguments().get(position).cloned().unwrap_or(Self::Unknown)
    }

    /// The type inside all references, pointers and known wrappers.
    pub fn unwrapped(&self) -> Self {
        if self.wraps_its_argument() {
            self.argument(0).unwrapped()
        } else {
            self.referent().clone()
        }
    }

    /// The type of what `Some` or `Ok` holds.
    pub fn payload(&self) -> Self {
        let inner = self.unwrapped();
        if inner.is_one_of(&["Option", "Result"]) { inner.argument(0) } else { Self::Unknown }
    }

    /// The type of the items that a `for` loop over this type gets.
    pub fn element(&self) -> Self {
        let inner = self.unwrapped();
        if inner.is_one_of(&SEQUENCES) {
            inner.argument(0)
        } else if inner.is_map() {
            Self::foreign(Self::TUPLE, [inner.argument(0), inner.argument(1)])
        } else {
            Self::Unknown
        }
    }

    /// The type of what awaiting this type gives.
    pub fn output(&self) -> Self {
        let inner = self.unwrapped();
        let is_future = inner.is_one_of(&[Self::FUTURE, "BoxFuture", "LocalBoxFuture"]);
        if is_future { inner.argument(0) } else { Self::Unknown }
    }

    fn map_inner(&self, mut change: impl FnMut(usize, &Self) -> Self) -> Self {
        let mut changed = |arguments: &[Self]| {
            arguments.iter().enumerate().map(|(position, it)| change(position, it)).collect()
        };
        match self {
            Self::Own(id, arguments) => Self::Own(*id, changed(arguments)),
            Self::Foreign(name, arguments) => Self::Foreign(name.clone(), changed(arguments)),
            Self::Reference(inner) => change(0, inner).reference_to(),
            other => other.clone(),
        }
    }

    /// The declared type with `arguments` in place of `parameters`. Other parameters are unknown.
    pub fn substitute(&self, parameters: &[String], arguments: &[Self]) -> Self {
        let Self::Parameter(name) = self else {
            return self.map_inner(|_, inner| inner.substitute(parameters, arguments));
        };
        let position = parameters.iter().position(|parameter| **parameter == **name);
        position.and_then(|position| arguments.get(position)).cloned().unwrap_or(Self::Unknown)
    }

    /// The type of a value of type `actual` once it is in a variable that is declared as `self`. A
    /// `Line` that is passed as an `impl Save` is still a `Line`, but has only the methods of its
    /// traits.
    pub fn holding(&self, actual: &Self) -> Self {
        let declared = self.referent();
        match declared {
            Self::Bounded(_) if *actual == Self::Unknown => declared.clone(),
            Self::Parameter(_) | Self::Bounded(_) => Self::bounded(actual),
            _ if declared.has_head_of(actual) => {
                declared.map_inner(|position, inner| inner.holding(&actual.argument(position)))
            }
            _ => declared.map_inner(|_, inner| inner.holding(&Self::Unknown)),
        }
    }

    /// What is still known of a variable's type after its value has been replaced. A `dyn Trait`
    /// may then hide another type than before.
    pub fn of_any_value(&self) -> Self {
        match self {
            Self::Bounded(_) => Self::bounded(&Self::Unknown),
            other => other.map_inner(|_, inner| inner.of_any_value()),
        }
    }

    /// Whether both are the same named type, whatever their arguments.
    pub fn has_head_of(&self, other: &Self) -> bool {
        match (self.referent(), other.referent()) {
            (Self::Own(left, _), Self::Own(right, _)) => left == right,
            (Self::Foreign(left, _), Self::Foreign(right, _)) => left == right,
            _ => false,
        }
    }

    /// Whether the two can be one type, apart from references.
    pub fn may_be(&self, other: &Self) -> bool {
        let is_standard = |it: &Self| it.is_container() || it.is_pointer();
        match (self.referent(), other.referent()) {
            (Self::Unknown | Self::Parameter(_), _) | (_, Self::Unknown | Self::Parameter(_)) => {
                true
            }
            (Self::Bounded(real), other) | (other, Self::Bounded(real)) => real.may_be(other),
            _ if self.has_head_of(other) => {
                self.arguments().iter().zip(other.arguments()).all(|(a, b)| a.may_be(b))
            }
            (Self::Own(..), _) | (_, Self::Own(..)) => false,
            (Self::SomeForeign, _) | (_, Self::SomeForeign) => true,
            // Another crate may have two names for one type, as `PgPool` is a `Pool`.
            (left, right) => {
                let both_standard = is_standard(left) && is_standard(right);
                !(left.is_scalar() || right.is_scalar() || both_standard)
            }
        }
    }
}
