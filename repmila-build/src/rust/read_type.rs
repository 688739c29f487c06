//! Turns a type as it is written into a [`RustType`], through imports and aliases.

use syn::punctuated::Punctuated;

use super::resolve::PathTarget;
use super::syntax::name;
use super::types::RustType;
use super::{Field, ItemPlace, Program};
use crate::base::limits;

/// The traits that say nothing about which methods a value has.
const MARKERS: [&str; 4] = ["Send", "Sized", "Sync", "Unpin"];
/// The types that need no import. Where no import is found for one of these names, it means the
/// standard type, even if the program has a type of that name elsewhere.
const PRELUDE: [&str; 5] = ["Box", "Option", "Result", "String", "Vec"];

impl Program {
    pub(super) fn read_type(&self, place: &ItemPlace, written: &syn::Type) -> RustType {
        TypeReader { program: self, budget: limits::TYPE_PARTS }.read(place, written)
    }

    /// The type that these leading segments of a path name.
    pub(super) fn read_type_path(&self, place: &ItemPlace, path: &[&syn::PathSegment]) -> RustType {
        TypeReader { program: self, budget: limits::TYPE_PARTS }.path(place, path)
    }

    /// The type of a field of the program's type `owner`, with the owner's arguments put in.
    pub(super) fn field_type(&self, owner: &RustType, field: &Field) -> RustType {
        let RustType::Own(id, arguments) = owner.referent() else { return RustType::Unknown };
        let place = &self[*id].place;
        self.read_type(place, &field.declared).substitute(&place.parameters, arguments)
    }
}

struct TypeReader<'p> {
    program: &'p Program,
    /// How many more parts may be read. Aliases can double a type at each step, or form a circle.
    budget: usize,
}

impl TypeReader<'_> {
    fn read(&mut self, place: &ItemPlace, written: &syn::Type) -> RustType {
        if self.budget == 0 {
            return RustType::Unknown;
        }
        self.budget -= 1;
        match written {
            syn::Type::Reference(reference) => self.read(place, &reference.elem).reference_to(),
            syn::Type::Paren(syn::TypeParen { elem, .. })
            | syn::Type::Group(syn::TypeGroup { elem, .. }) => self.read(place, elem),
            syn::Type::Slice(syn::TypeSlice { elem, .. })
            | syn::Type::Array(syn::TypeArray { elem, .. }) => {
                RustType::foreign(RustType::LIST, [self.read(place, elem)])
            }
            syn::Type::Tuple(tuple) => RustType::foreign(
                RustType::TUPLE,
                tuple.elems.iter().map(|part| self.read(place, part)),
            ),
            syn::Type::ImplTrait(syn::TypeImplTrait { bounds, .. })
            | syn::Type::TraitObject(syn::TypeTraitObject { bounds, .. }) => {
                self.bounds(place, bounds)
            }
            syn::Type::FnPtr(_) | syn::Type::Ptr(_) => RustType::SomeForeign,
            syn::Type::Path(path) if path.qself.is_none() => {
                self.path(place, &path.path.segments.iter().collect::<Vec<_>>())
            }
            _ => RustType::Unknown,
        }
    }

    /// The type of `impl …` or `dyn …`.
    fn bounds(
        &mut self,
        place: &ItemPlace,
        bounds: &Punctuated<syn::TypeParamBound, syn::Token![+]>,
    ) -> RustType {
        let mut traits = Vec::new();
        for bound in bounds {
            if let syn::TypeParamBound::Trait(bound) = bound
                && let Some(last) = bound.path.segments.last()
                && !MARKERS.contains(&name(&last.ident).as_str())
            {
                traits.push(last);
            }
        }
        match traits.as_slice() {
            [only] if only.ident == "Future" => {
                RustType::foreign(RustType::FUTURE, self.arguments(place, only))
            }
            [only] if only.ident == "Iterator" || only.ident == "IntoIterator" => {
                RustType::foreign(RustType::ITERATOR, self.arguments(place, only))
            }
            _ => RustType::bounded(&RustType::Unknown),
        }
    }

    fn arguments(&mut self, place: &ItemPlace, segment: &syn::PathSegment) -> Vec<RustType> {
        let syn::PathArguments::AngleBracketed(list) = &segment.arguments else {
            return Vec::new();
        };
        let mut arguments = Vec::new();
        for argument in &list.args {
            match argument {
                syn::GenericArgument::Type(ty)
                | syn::GenericArgument::AssocType(syn::AssocType { ty, .. }) => {
                    arguments.push(self.read(place, ty));
                }
                syn::GenericArgument::Lifetime(_) => {}
                _ => arguments.push(RustType::Unknown),
            }
        }
        arguments
    }

    fn path(&mut self, place: &ItemPlace, path: &[&syn::PathSegment]) -> RustType {
        let program = self.program;
        let names: Vec<_> = path.iter().map(|segment| name(&segment.ident)).collect();
        let (Some(first), Some(last)) = (names.first(), path.last()) else {
            return RustType::Unknown;
        };
        if first == "Self" || place.parameters.contains(first) {
            return match place.owner {
                // The path names an associated type, such as `Self::Item`.
                _ if names.len() > 1 => RustType::Unknown,
                Some(owner) if first == "Self" => program[owner].self_type.clone(),
                _ => RustType::Parameter(first.as_str().into()),
            };
        }
        let arguments = self.arguments(place, last);
        let mut targets = program.resolve(place, &names);
        targets
            .retain(|target| !matches!(target, PathTarget::Function(_) | PathTarget::Constant(_)));
        match targets.as_slice() {
            [PathTarget::Type(id)] => RustType::Own(*id, arguments.into()),
            [PathTarget::Alias(id)] => {
                let alias = &program[*id];
                let meaning = self.read(&alias.place, &alias.meaning);
                meaning.substitute(&alias.place.parameters, &arguments)
            }
            [PathTarget::External(path)] => match path.as_slice() {
                // The name may mean the program's type, through an import that was not followed.
                [only]
                    if program.type_names.contains(only) && !PRELUDE.contains(&only.as_str()) =>
                {
                    RustType::Unknown
                }
                [.., last] if last == "str" => RustType::foreign(RustType::TEXT, []),
                [.., last] => RustType::foreign(last, arguments),
                [] => RustType::Unknown,
            },
            _ => RustType::Unknown,
        }
    }
}
