//! What sqlx does to the values of the program's types, as it decodes them and binds them.

use syn::Expr;

use super::syntax::{attribute_words, last_segment, plain_name};
use super::types::RustType;
use super::{Impl, OwnTypeId, Program};
use crate::base::limits;

/// The types of other crates that are bound as the very bytes that they were decoded from.
const EXACT_TYPES: [&str; 13] = [
    "Date",
    "DateTime",
    "NaiveDate",
    "NaiveDateTime",
    "OffsetDateTime",
    "PrimitiveDateTime",
    "String",
    "Uuid",
    "bool",
    "i16",
    "i32",
    "i64",
    "u8",
];

impl Program {
    fn has_own_impl(&self, id: OwnTypeId, trait_name: &str) -> bool {
        self.own_impls_of(trait_name).any(|(own, _)| own == id)
    }

    /// Whether the type gets its `Encode` and `Decode` from `#[derive(sqlx::Type)]`.
    fn derives_codec(&self, id: OwnTypeId) -> bool {
        self[id].derives().contains("Type")
            && !self.has_own_impl(id, "Encode")
            && !self.has_own_impl(id, "Decode")
    }

    /// For a newtype that the database gets as just its content, the type of that content.
    pub(super) fn transparent_content(&self, ty: &RustType) -> Option<RustType> {
        let RustType::Own(id, _) = ty.real() else { return None };
        let [only] = self[*id].fields.as_slice() else { return None };
        let content = self.field_type(ty.real(), only);
        if only.name == "0" && content.is_scalar() && self.derives_codec(*id) {
            Some(content)
        } else {
            None
        }
    }

    /// Whether a value that was decoded as this type is bound as the value that its column held.
    pub(super) fn binds_what_it_decoded(&self, ty: &RustType) -> bool {
        let mut ty = ty.real().clone();
        for _ in 0..limits::TYPE_PARTS {
            ty = match &ty {
                RustType::Own(id, _) => {
                    // `query_as!` passes each column through `Into`.
                    let mut conversions = self.own_impls_of("From").filter(|(own, _)| own == id);
                    let definition = &self[*id];
                    let is_plain_enum = definition.all_fields().next().is_none();
                    return self.derives_codec(*id)
                        && conversions.all(|(_, block)| self.only_wraps(block))
                        && match self.transparent_content(&ty) {
                            Some(content) => self.binds_what_it_decoded(&content),
                            None => is_plain_enum,
                        };
                }
                RustType::Foreign(name, _) if EXACT_TYPES.contains(&&**name) => return true,
                _ if ty.is_pointer() || ["Cow", "Option", "Vec"].iter().any(|it| ty.is(it)) => {
                    ty.argument(0).real().clone()
                }
                RustType::Foreign(..) => return false,
                _ => return !self.impls_by_trait.contains_key("Decode"),
            };
        }
        false
    }

    /// Whether an impl of `From` does nothing but put its argument into a newtype.
    fn only_wraps(&self, block: &Impl) -> bool {
        let Some(Expr::Call(call)) = self.sole_expression(block, "from") else { return false };
        let is_constructor = matches!(&*call.func,
            Expr::Path(callee) if last_segment(&callee.path).starts_with(char::is_uppercase));
        is_constructor && call.args.iter().all(|argument| plain_name(argument).is_some())
    }

    /// Whether a derived `FromRow` fills this field of a struct straight from the column that has
    /// the field's name or position.
    pub(super) fn decodes_field_plainly(&self, id: OwnTypeId, name: &str) -> bool {
        let has_options = |attributes: &[syn::Attribute]| {
            attribute_words(attributes, "sqlx").next().is_some()
                || attribute_words(attributes, "cfg").next().is_some()
                || attribute_words(attributes, "cfg_attr").any(|words| words.contains("sqlx"))
        };
        let definition = &self[id];
        // A field that is skipped or left out may shift the positions of the others.
        let mut deciding = definition
            .fields
            .iter()
            .filter(|field| field.name == name || name.parse::<usize>().is_ok());
        definition.derives().contains("FromRow")
            && definition.field(name).is_some()
            && !has_options(&definition.attributes)
            && !deciding.any(|field| has_options(&field.attributes))
    }
}
