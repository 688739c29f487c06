//! Where an item of the program is written.

use std::collections::HashSet;
use std::path::PathBuf;
use std::rc::Rc;

use super::program::{ImplId, ModuleId};
use super::syntax::{self, is_conditional, is_test_only, may_be_test};
use crate::base::Location;
use crate::package::PackageId;

/// Where an item is written, which decides what the names in it mean and when it is compiled.
#[derive(Clone)]
pub struct ItemPlace {
    pub(super) module: ModuleId,
    /// The package that the item belongs to.
    pub package: PackageId,
    /// The folder of that package.
    pub folder: Rc<PathBuf>,
    pub file: Rc<PathBuf>,
    /// The item is compiled only for tests, benchmarks or examples.
    pub test_only: bool,
    /// The item is compiled for tests. Unlike one that is `test_only`, it may be compiled under
    /// some feature too.
    pub for_tests: bool,
    /// A `cfg`, or being in a target other than the package's first, may keep the item from being
    /// compiled.
    pub optional: bool,
    /// The `impl` or `trait` block around the item.
    pub(super) owner: Option<ImplId>,
    /// The names of the type and const parameters in scope.
    pub(super) parameters: Rc<[String]>,
    /// For each bound on one of those, the parameter's name and the trait's.
    pub(super) bounds: Rc<[(String, String)]>,
    /// The macro call that made the item, if one did.
    pub(super) expansion: Option<Rc<Expansion>>,
}

impl ItemPlace {
    /// The file, line and column of a span in the item.
    pub fn locate(&self, span: proc_macro2::Span) -> Location {
        Location {
            file: (*self.file).clone(),
            line: span.start().line,
            column: span.start().column,
        }
    }

    /// The place inside an item that is written here and has these attributes.
    pub(super) fn within(&self, attributes: &[syn::Attribute]) -> Self {
        let test_only = is_test_only(attributes);
        Self {
            test_only: self.test_only || test_only,
            for_tests: self.for_tests || test_only || may_be_test(attributes),
            optional: self.optional || test_only || is_conditional(attributes),
            ..self.clone()
        }
    }

    /// The place of the items that are written inside a function here, and that `module` holds.
    /// They see neither the function's type parameters nor the `impl` block around it.
    pub(super) fn for_nested_items(&self, module: ModuleId) -> Self {
        Self {
            module,
            owner: None,
            parameters: Rc::default(),
            bounds: Rc::default(),
            ..self.clone()
        }
    }

    /// The same place, with the parameters of `generics` in scope as well.
    pub(super) fn with_generics(&self, generics: &syn::Generics) -> Self {
        let types = generics.type_params().map(|parameter| syntax::name(&parameter.ident));
        let constants = generics.const_params().map(|parameter| syntax::name(&parameter.ident));
        let parameters = self.parameters.iter().cloned().chain(types).chain(constants).collect();
        let bounds = self.bounds.iter().cloned().chain(bounds_in(generics)).collect();
        Self { parameters, bounds, ..self.clone() }
    }
}

fn bounds_in(generics: &syn::Generics) -> Vec<(String, String)> {
    let mut lists: Vec<_> =
        generics.type_params().map(|own| (syntax::name(&own.ident), &own.bounds)).collect();
    for predicate in generics.where_clause.iter().flat_map(|clause| &clause.predicates) {
        if let syn::WherePredicate::Type(bounded) = predicate
            && let syn::Type::Path(written) = &bounded.bounded_ty
        {
            lists.push((syntax::last_segment(&written.path), &bounded.bounds));
        }
    }
    let mut found = Vec::new();
    for (parameter, list) in lists {
        for bound in list {
            if let syn::TypeParamBound::Trait(bound) = bound {
                found.push((parameter.clone(), syntax::last_segment(&bound.path)));
            }
        }
    }
    found
}

/// A call of one of the program's `macro_rules!` that made items.
pub(super) struct Expansion {
    /// How many macro calls led to this one, including itself.
    pub depth: usize,
    /// The names that both the macro and its caller wrote. Rust keeps their variables apart, and
    /// the evaluator cannot, so it does not trust a variable with such a name.
    pub shared_names: HashSet<String>,
}
