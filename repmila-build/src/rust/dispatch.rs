//! Finds the functions that a method call, or a path such as `Type::function`, can run.
//!
//! The answer is every function of the program that may be the one, and whether the real one is
//! sure to be among them. Bounds and the traits in scope are not checked, so an impl is ruled out
//! only by its type, or by an inherent method that hides it.

use super::resolve::PathTarget;
use super::syntax::has_macro_attribute;
use super::types::RustType;
use super::{
    ConstantId, FunctionId, Impl, ImplKind, ItemPlace, ModuleId, OwnTypeId, Program,
    UnexpandedMacro,
};
use crate::base::{Location, limits};

/// The derives that add no inherent method and implement none of the program's traits.
const PLAIN_DERIVES: [&str; 19] = [
    "Clone",
    "Copy",
    "Debug",
    "Decode",
    "Default",
    "Deref",
    "DerefMut",
    "Deserialize",
    "Encode",
    "Eq",
    "Error",
    "FromRow",
    "Hash",
    "Ord",
    "PartialEq",
    "PartialOrd",
    "Serialize",
    "ToSchema",
    "Type",
];

/// The items of the program that a name may mean.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Candidates {
    pub functions: Vec<FunctionId>,
    pub constants: Vec<ConstantId>,
    pub coverage: Coverage,
    /// The type whose member is meant, which is `Self` in a trait's default.
    pub owner: RustType,
}

/// Whether the item that is really meant is among the candidates.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Coverage {
    /// The real item is one of the candidates.
    Complete,
    /// The real item may instead come from a derive or from another crate.
    Open,
    /// The real item may instead come from the macro call at this place, which could not be
    /// expanded.
    Hidden(Location),
}

impl Candidates {
    pub fn none(coverage: Coverage) -> Self {
        Self { functions: Vec::new(), constants: Vec::new(), coverage, owner: RustType::Unknown }
    }

    pub fn is_complete(&self) -> bool {
        self.coverage == Coverage::Complete
    }

    /// Whether a call may run one of the program's functions without it being certain which
    /// function runs.
    pub fn is_guess(&self) -> bool {
        match self.functions.len() {
            0 => false,
            1 => !self.is_complete(),
            _ => true,
        }
    }

    /// Notes that the real item may be missing.
    pub fn open(&mut self) {
        if self.is_complete() {
            self.coverage = Coverage::Open;
        }
    }

    pub fn add(&mut self, target: &PathTarget) {
        match target {
            PathTarget::Function(id) if !self.functions.contains(id) => self.functions.push(*id),
            PathTarget::Constant(id) if !self.constants.contains(id) => self.constants.push(*id),
            _ => {}
        }
    }
}

/// How a member is named.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Naming {
    /// `receiver.name(…)`, with this many arguments. The receiver is dereferenced as needed.
    Method { arguments: usize },
    /// `Type::name`
    OfType,
    /// `Trait::name` or `<Type as Trait>::name`
    OfTrait(String),
}

/// All that the answer of a search for members depends on.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct MemberQuestion {
    module: ModuleId,
    test_only: bool,
    owner: RustType,
    name: String,
    naming: Naming,
}

/// How the members of a type's own `impl` blocks count beside those of its traits.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Inherent {
    /// The calling code knows the type, so an inherent member hides a trait's member of the same
    /// name.
    Hide,
    /// The calling code knows the type only by its traits, as for `impl Trait`, and cannot name an
    /// inherent member.
    AreUnseen,
    /// The type was reached through a `Deref` that may or may not be applied, so either kind of
    /// member may be meant.
    MayApply,
}

impl Program {
    /// The members called `name` that code at `place` may mean for a type.
    pub(super) fn members(
        &self,
        place: &ItemPlace,
        owner: &RustType,
        name: &str,
        naming: Naming,
    ) -> Candidates {
        let question = MemberQuestion {
            module: place.module,
            test_only: place.test_only,
            owner: owner.clone(),
            name: name.to_owned(),
            naming: naming.clone(),
        };
        if let Some(known) =
            self.found_members.borrow().as_ref().and_then(|cache| cache.get(&question))
        {
            return known.clone();
        }
        let found = Candidates { owner: owner.clone(), ..Candidates::none(Coverage::Complete) };
        let mut search =
            MemberSearch { program: self, place, name, naming, found, has_match: false };
        search.walk(owner, Inherent::Hide, 0);
        if !search.has_match {
            search.found.open();
        }
        if let Some(cache) = self.found_members.borrow_mut().as_mut() {
            cache.insert(question, search.found.clone());
        }
        search.found
    }

    /// Whether no derive or other macro can have given the type members that were not indexed.
    fn sees_all_members_of(&self, id: OwnTypeId) -> bool {
        let definition = &self[id];
        let is_plain = |word: &String| {
            !word.starts_with(char::is_uppercase) || PLAIN_DERIVES.contains(&word.as_str())
        };
        definition.derives().iter().all(is_plain)
            && !has_macro_attribute(&definition.attributes)
            && !self.unexpanded.iter().any(|call| call.words.contains(&definition.name))
    }
}

/// One search for the members of a name.
struct MemberSearch<'a> {
    program: &'a Program,
    place: &'a ItemPlace,
    name: &'a str,
    naming: Naming,
    found: Candidates,
    /// A member was found in an impl for this very type. An impl for any type with some bound does
    /// not count, since the bound may not hold.
    has_match: bool,
}

impl<'a> MemberSearch<'a> {
    /// Collects the members of `ty`, and then of each type that it derefs to.
    fn walk(&mut self, ty: &RustType, inherent: Inherent, depth: usize) {
        let ty = if depth < limits::CALL_DEPTH { ty.referent() } else { &RustType::Unknown };
        let further = match inherent {
            Inherent::Hide => Inherent::Hide,
            Inherent::AreUnseen | Inherent::MayApply => Inherent::MayApply,
        };
        let derefs = matches!(self.naming, Naming::Method { .. }) || inherent != Inherent::Hide;
        match ty {
            RustType::Bounded(real) => {
                self.add_inherent(|block| matches!(block.self_type, RustType::Bounded(_)));
                self.walk(real, Inherent::AreUnseen, depth + 1);
            }
            RustType::Parameter(_) => {
                self.walk(&RustType::bounded(&RustType::Unknown), inherent, depth)
            }
            RustType::Unknown | RustType::Reference(_) => {
                self.add_from_traits(ty);
                // A bounded type can reach inherent methods only through a bound on `Deref`.
                if inherent != Inherent::AreUnseen || self.found.functions.is_empty() {
                    self.add_inherent(|_| true);
                }
                self.found.open();
            }
            RustType::Own(id, _) => {
                if self.own_type(*id, ty, inherent) {
                    return;
                }
                if derefs && let Some((_, target)) = self.program.own_deref(ty) {
                    self.walk(&target, further, depth + 1);
                }
            }
            RustType::Foreign(..) | RustType::SomeForeign => {
                // A type that a macro defines looks foreign, and can have inherent impls.
                self.add_inherent(|block| block.self_type.has_head_of(ty));
                self.add_from_traits(ty);
                if derefs && ty.is_pointer() {
                    return self.walk(&ty.argument(0), further, depth + 1);
                }
                self.found.open();
                if derefs && !ty.is_container() {
                    for argument in ty.arguments() {
                        self.walk(argument, Inherent::MayApply, depth + 1);
                    }
                }
            }
        }
    }

    /// Collects the members of one of the program's types. It returns true if an inherent member is
    /// sure to be the one, so that the search can stop.
    fn own_type(&mut self, id: OwnTypeId, ty: &RustType, inherent: Inherent) -> bool {
        let is_for_type = |block: &Impl| {
            !matches!(block.self_type, RustType::Bounded(_)) && block.self_type.may_be(ty)
        };
        let mut own = Vec::new();
        if inherent != Inherent::AreUnseen {
            own = self.add_inherent(is_for_type);
        }
        let is_sure = |(block, _): &(&Impl, PathTarget)| {
            block.self_type.has_head_of(ty) && block.declares.contains(self.name)
        };
        let has_own = own.iter().any(is_sure);
        self.has_match |= has_own;
        // The bounds of an impl for a generic type may not hold, and then the search goes on.
        let is_generic = !self.program[id].place.parameters.is_empty();
        // Rust passes over a method that the caller cannot see.
        let may_be_passed_over = own.iter().any(|(block, _)| {
            block.private.contains(self.name)
                && !self.program.sees_private_items(self.place, &block.place)
        });
        let hides = has_own && inherent == Inherent::Hide && !is_generic && !may_be_passed_over;
        if hides && !self.trait_may_win(ty, &own) {
            return true;
        }
        self.add_from_traits(ty);
        if !has_own && !self.program.sees_all_members_of(id) {
            self.found.open();
        }
        false
    }

    /// Whether a trait's method may be called although the type has an inherent one of that name.
    /// Rust tries `self`, `&self` and `&mut self` in turn, and prefers the inherent method only
    /// among those that take the receiver in the same way.
    fn trait_may_win(&self, ty: &RustType, inherent: &[(&Impl, PathTarget)]) -> bool {
        let receiver = |target: &PathTarget| match target {
            PathTarget::Function(id) => self.program[*id].receiver(),
            _ => None,
        };
        let differs = |(block, member): &(&Impl, PathTarget)| {
            matches!(block.self_type, RustType::Reference(_))
                || inherent.iter().any(|(_, own)| receiver(own) != receiver(member))
        };
        matches!(self.naming, Naming::Method { .. }) && self.trait_members(ty).iter().any(differs)
    }

    /// The blocks that have a member of the name, and that the code at `place` is compiled with.
    fn blocks(&self) -> impl Iterator<Item = &'a Impl> + use<'a> {
        let program = self.program;
        let for_tests = self.place.test_only;
        let blocks = program.impls_by_member.get(self.name).into_iter().flatten();
        blocks.map(move |id| &program[*id]).filter(move |block| for_tests || !block.place.test_only)
    }

    /// The members of a block that have the name and fit the way in which it is used.
    fn members_of(&self, block: &'a Impl) -> Vec<(&'a Impl, PathTarget)> {
        let fits = |member: &&PathTarget| match (&self.naming, member) {
            (Naming::Method { arguments }, PathTarget::Function(id)) => {
                let function = &self.program[*id];
                function.receiver().is_some() && function.arity() == arguments + 1
            }
            (Naming::Method { .. }, _) => false,
            (Naming::OfType, _) => true,
            (Naming::OfTrait(name), _) => block.trait_name() == Some(name.as_str()),
        };
        let members = block.members.get(self.name).into_iter().flatten().filter(fits);
        let compiled = members.filter(|member| self.program.is_compiled_with(member, self.place));
        compiled.map(|member| (block, member.clone())).collect()
    }

    fn add_inherent(&mut self, applies: impl Fn(&Impl) -> bool) -> Vec<(&'a Impl, PathTarget)> {
        let blocks = self.blocks().filter(|it| it.kind == ImplKind::Inherent && applies(it));
        let members: Vec<_> = blocks.flat_map(|block| self.members_of(block)).collect();
        for (_, member) in &members {
            self.found.add(member);
        }
        members
    }

    fn add_from_traits(&mut self, ty: &RustType) {
        for (block, member) in self.trait_members(ty) {
            self.found.add(&member);
            self.has_match |= self.impls_of(block).any(|it| it.self_type.has_head_of(ty));
        }
        if let Some(call) = self.program.unexpanded.iter().find(|call| self.may_make(call, ty)) {
            self.found.coverage = Coverage::Hidden(call.location.clone());
        }
    }

    /// The definition and all impls of the trait that `block` belongs to.
    fn impls_of(&self, block: &Impl) -> impl Iterator<Item = &'a Impl> + use<'a> {
        let program = self.program;
        let blocks = block.trait_name().and_then(|name| program.impls_by_trait.get(name));
        blocks.into_iter().flatten().map(move |id| &program[*id])
    }

    /// The members of traits that `ty` may have: those of its impls, and the defaults.
    fn trait_members(&self, ty: &RustType) -> Vec<(&'a Impl, PathTarget)> {
        let may_have_unseen_impl = match ty {
            RustType::Own(id, _) => !self.program.sees_all_members_of(*id),
            other => *other == RustType::Unknown,
        };
        let applies = |block: &&Impl| match block.kind {
            ImplKind::Inherent => false,
            // A macro on both the trait and the type, such as `enum_dispatch`, may write an impl
            // that calls any of the other impls.
            ImplKind::OfTrait(_) => {
                block.self_type.may_be(ty)
                    || (may_have_unseen_impl
                        && self.impls_of(block).any(|it| it.has_macro_attribute))
            }
            ImplKind::TraitDefinition(_) => {
                let impls = self.impls_of(block).filter(|it| it.kind != block.kind);
                let impls: Vec<_> = impls.filter(|it| it.self_type.may_be(ty)).collect();
                let is_implemented = impls.iter().any(|it| it.self_type.has_head_of(ty));
                impls.iter().any(|it| !it.declares.contains(self.name))
                    || (may_have_unseen_impl && !is_implemented)
            }
        };
        self.blocks().filter(applies).flat_map(|block| self.members_of(block)).collect()
    }

    /// Whether a macro call that was not expanded may define the member for `ty`.
    fn may_make(&self, call: &UnexpandedMacro, ty: &RustType) -> bool {
        if call.place.test_only && !self.place.test_only {
            return false;
        }
        let is_named = call.words.contains(self.name);
        let Some(owner) = call.place.owner else {
            let may_be_for_type = match ty {
                RustType::Own(id, _) => call.words.contains(&self.program[*id].name),
                other => *other == RustType::Unknown,
            };
            return is_named && may_be_for_type && call.words.contains("impl");
        };
        let block = &self.program[owner];
        let is_left_to_macro = !block.declares.contains(self.name)
            && self.impls_of(block).any(|other| other.declares.contains(self.name));
        block.self_type.may_be(ty) && (is_named || is_left_to_macro)
    }
}
