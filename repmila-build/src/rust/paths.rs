//! Finds what a path means in an expression or a pattern.

use super::dispatch::{Candidates, Coverage, Naming};
use super::resolve::PathTarget;
use super::syntax::{last_segment, name, segments};
use super::types::{RustType, SCALARS};
use super::{ItemPlace, Program, UnexpandedMacro};

/// What a path stands for in an expression or a pattern.
pub(super) enum Meaning {
    /// `Ok` or `Some`.
    Positive,
    /// `Err` or `None`.
    Negative,
    Constructor(StructOrVariant),
    /// A function or a constant.
    Items(Candidates),
}

/// A struct, or a variant of an enum.
pub(super) struct StructOrVariant {
    pub ty: RustType,
    pub variant: Option<String>,
}

/// A path, with the surroundings that decide what it means.
pub(super) struct PathUse<'a> {
    pub place: &'a ItemPlace,
    /// The type that `Self` stands for, if the path is in a default method of a trait.
    pub self_type: &'a RustType,
    /// The `<Type as …>` at the start of the path.
    pub qself: Option<&'a syn::QSelf>,
    pub path: &'a syn::Path,
}

impl Program {
    pub(super) fn meaning(&self, used: &PathUse<'_>) -> Meaning {
        let parts: Vec<_> = used.path.segments.iter().collect();
        let last = last_segment(used.path);
        let prefix = &parts[..parts.len().saturating_sub(1)];
        if let Some(qself) = used.qself {
            let owner = owner_in(used, self.read_type(used.place, &qself.ty));
            let trait_name = self.trait_named_by(used.place, prefix);
            let naming = trait_name.map_or(Naming::OfType, Naming::OfTrait);
            return self.member_meaning(used.place, owner, &last, naming);
        }
        if prefix.is_empty() && used.place.parameters.contains(&last) {
            return Meaning::Items(Candidates::none(Coverage::Open));
        }
        if prefix.is_empty() && last == "Self" {
            let ty = self.read_type_path(used.place, &parts).holding(&RustType::Unknown);
            return Meaning::Constructor(StructOrVariant { ty, variant: None });
        }
        if !self.names_type_or_trait(used.place, prefix) {
            return self.module_item(used, &parts);
        }
        let owner = owner_in(used, self.read_type_path(used.place, prefix));
        let mut meaning = self.member_meaning(used.place, owner.clone(), &last, Naming::OfType);
        // Nothing shows whether a name from another crate is a type or a trait, so it is tried as
        // both.
        if let Meaning::Items(found) = &mut meaning
            && let Some(trait_name) = self.trait_named_by(used.place, prefix)
        {
            let naming = Naming::OfTrait(trait_name);
            let of_trait = self.members(used.place, &RustType::Unknown, &last, naming);
            if owner == RustType::Unknown || !of_trait.functions.is_empty() {
                *found = of_trait;
            }
        }
        meaning
    }

    fn names_type_or_trait(&self, place: &ItemPlace, path: &[&syn::PathSegment]) -> bool {
        let names: Vec<_> = path.iter().map(|segment| name(&segment.ident)).collect();
        let is_module = |target: &PathTarget| matches!(target, PathTarget::Module(_));
        names.last().is_some_and(|last| {
            let is_primitive = SCALARS.contains(&last.as_str()) || last == "str";
            let looks_like_type = is_primitive || last.starts_with(char::is_uppercase);
            looks_like_type && !self.resolve(place, &names).iter().any(is_module)
        })
    }

    /// The name of the trait that a path may name.
    fn trait_named_by(&self, place: &ItemPlace, path: &[&syn::PathSegment]) -> Option<String> {
        let names: Vec<_> = path.iter().map(|segment| name(&segment.ident)).collect();
        if names.first().is_some_and(|first| first == "Self" || place.parameters.contains(first)) {
            return None;
        }
        self.resolve(place, &names).into_iter().find_map(|target| match target {
            PathTarget::Trait(id) => Some(self[id].label.clone()),
            PathTarget::External(mut path) => {
                path.pop().filter(|last| !self.type_names.contains(last))
            }
            _ => None,
        })
    }

    /// The meaning of `Owner::name`.
    fn member_meaning(
        &self,
        place: &ItemPlace,
        owner: RustType,
        name: &str,
        naming: Naming,
    ) -> Meaning {
        if (owner.is("Option") || owner.is("Result"))
            && let Some(standard) = standard_variant(name)
        {
            return standard;
        }
        let found = self.members(place, &owner, name, naming);
        let is_variant = match &owner {
            RustType::Own(id, _) => self[*id].variant(name).is_some(),
            _ => is_camel_case(name) && found.constants.is_empty() && found.functions.is_empty(),
        };
        if is_variant {
            Meaning::Constructor(StructOrVariant { ty: owner, variant: Some(name.to_owned()) })
        } else {
            Meaning::Items(found)
        }
    }

    /// Whether a macro that was not expanded may define `name` in the module of `user`. Its item
    /// would hide those that were `found` through a glob or around a function.
    fn macro_may_hide(&self, user: &ItemPlace, name: &str, found: &Candidates) -> bool {
        let functions = found.functions.iter().map(|id| self[*id].place.module);
        let mut homes = functions.chain(found.constants.iter().map(|id| self[*id].place.module));
        let is_nearby =
            |call: &UnexpandedMacro| call.place.module == user.module && call.words.contains(name);
        homes.any(|home| home != user.module) && self.unexpanded.iter().any(is_nearby)
    }

    /// The meaning of a path that goes only through modules.
    fn module_item(&self, used: &PathUse<'_>, parts: &[&syn::PathSegment]) -> Meaning {
        let targets = self.resolve(used.place, &segments(used.path));
        let mut found = Candidates::none(Coverage::Complete);
        for target in &targets {
            found.add(target);
        }
        let has_items = !found.functions.is_empty() || !found.constants.is_empty();
        let last = last_segment(used.path);
        let may_be_foreign = targets.iter().any(|target| matches!(target, PathTarget::External(_)));
        if !has_items || may_be_foreign || self.macro_may_hide(used.place, &last, &found) {
            found.open();
        }
        match targets.as_slice() {
            _ if has_items => Meaning::Items(found),
            [PathTarget::Variant(id, variant)] => {
                let ty = RustType::Own(*id, [].into());
                Meaning::Constructor(StructOrVariant { ty, variant: Some(variant.clone()) })
            }
            [PathTarget::External(path)] if is_standard_variant(path) => {
                standard_variant(&path[path.len() - 1]).unwrap_or(Meaning::Items(found))
            }
            _ if last.starts_with(char::is_uppercase) => {
                let ty = self.read_type_path(used.place, parts).holding(&RustType::Unknown);
                Meaning::Constructor(match ty {
                    RustType::Own(..) => StructOrVariant { ty, variant: None },
                    // A name of another crate may as well be that of a variant or a constant, so it does not
                    // show the value's type.
                    _ => StructOrVariant { ty: RustType::Unknown, variant: Some(last) },
                })
            }
            _ => Meaning::Items(found),
        }
    }
}

/// The type whose members are meant by a path that starts with the type `written`. Of a type
/// parameter, only the members of its traits can be meant.
fn owner_in(used: &PathUse<'_>, written: RustType) -> RustType {
    match &written {
        RustType::Parameter(name) if &**name == "Self" => RustType::bounded(used.self_type),
        _ => written.holding(&RustType::Unknown),
    }
}

fn standard_variant(name: &str) -> Option<Meaning> {
    match name {
        "Ok" | "Some" => Some(Meaning::Positive),
        "Err" | "None" => Some(Meaning::Negative),
        _ => None,
    }
}

/// Whether a path outside the program is a variant of `Option` or `Result`, or is `anyhow::Ok`.
fn is_standard_variant(path: &[String]) -> bool {
    let owners = ["Option", "Result", "anyhow", "eyre"];
    match path {
        [only] => standard_variant(only).is_some(),
        [.., owner, last] => owners.contains(&owner.as_str()) && standard_variant(last).is_some(),
        [] => false,
    }
}

/// Whether a name is written like that of a variant, and not like that of a constant.
fn is_camel_case(name: &str) -> bool {
    name.starts_with(char::is_uppercase) && name.contains(char::is_lowercase)
}
