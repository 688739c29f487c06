//! Evaluates the functions and methods of sqlx's `QueryBuilder`.

use std::collections::HashSet;
use std::rc::Rc;

use proc_macro2::Span;

use super::expr::{Operand, values_of};
use super::{Evaluator, ValueUsage};
use crate::rust::builder::{
    BuilderGap, BuilderHandle, BuilderId, GapCause, Piece, Separator, SeparatorId,
};
use crate::rust::problems::Recipient;
use crate::rust::scope::Mutability;
use crate::rust::syntax::name;
use crate::rust::trace::{PathEvent, Site};
use crate::rust::types::RustType;
use crate::rust::value::{BoundQuery, Decoding, RustValue};

/// The methods that `builder_method` evaluates. Any other is taken for that of one of the program's traits.
const METHODS: [&str; 12] = [
    "build",
    "build_query_as",
    "build_query_scalar",
    "push",
    "push_bind",
    "push_bind_unseparated",
    "push_tuples",
    "push_unseparated",
    "push_values",
    "reset",
    "separated",
    "sql",
];

impl Evaluator<'_> {
    /// Evaluates `QueryBuilder::function(arguments)`.
    pub(super) fn new_builder(
        &mut self,
        function: &str,
        arguments: &[Operand],
        span: Span,
    ) -> RustValue {
        let site = Site::unread(self.locate(span));
        self.trace.sites.push(site.clone());
        let first_text = match (function, arguments) {
            ("new", [text]) => text.value.clone(),
            ("default", []) => RustValue::Text("".into()),
            _ => RustValue::Unknown,
        };
        let builder =
            BuilderHandle { id: BuilderId(self.next_id()), site, first_text, separator: None };
        self.reset(&builder, span);
        RustValue::Builder(Rc::new(builder))
    }

    /// Evaluates a method of sqlx on a builder, or on a choice among builders. It gives `None` for any other call.
    pub(super) fn builder_method(
        &mut self,
        receiver: &RustValue,
        call: &syn::ExprMethodCall,
    ) -> Option<RustValue> {
        let as_builder = |value: &RustValue| {
            if let RustValue::Builder(own) = value { Some(own.clone()) } else { None }
        };
        let builders: Vec<_> =
            receiver.alternatives().iter().map(as_builder).collect::<Option<_>>()?;
        if !METHODS.contains(&name(&call.method).as_str()) {
            return None;
        }
        let mut arguments = values_of(&self.arguments(&call.args, &[]));
        if let Some(syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Char(character), .. })) =
            call.args.first()
        {
            arguments[0] = RustValue::Text(character.value().to_string().into());
        }
        self.emit(PathEvent::Risk);
        // Only one of the builders exists on any one path, so each gets all that is pushed.
        let results: Vec<_> =
            builders.iter().map(|builder| self.method_of(builder, call, &arguments)).collect();
        Some(RustValue::merge(&results))
    }

    fn method_of(
        &mut self,
        builder: &Rc<BuilderHandle>,
        call: &syn::ExprMethodCall,
        arguments: &[RustValue],
    ) -> RustValue {
        let method = name(&call.method);
        let span = call.method.span();
        if let ("push" | "push_bind", Some(separator)) = (method.as_str(), &builder.separator) {
            self.builders.push(builder.id, &[Piece::Separator(separator.clone())]);
        }
        let row_type = self.type_argument(call.turbofish.as_ref(), 0);
        match (method.as_str(), arguments) {
            ("push" | "push_unseparated", [text]) => self.push_text(builder, text, span),
            ("push_bind" | "push_bind_unseparated", [value]) => {
                let key = self.bound_key(value);
                self.builders.push(builder.id, &[Piece::Bind(key)]);
            }
            ("push_values", [rows, fill]) => {
                self.push_rows(builder, ["VALUES ", ""], rows, fill, span)
            }
            ("push_tuples", [rows, fill]) => {
                self.push_rows(builder, [" (", ") "], rows, fill, span)
            }
            ("separated", [RustValue::Text(text)]) => return self.separated(builder, text),
            ("reset", []) => self.reset(builder, span),
            ("sql", []) => return RustValue::Unknown,
            ("build", []) => {
                return self.built(builder, Decoding::Row, RustType::foreign("PgRow", []));
            }
            ("build_query_as", []) => return self.built(builder, Decoding::FromRow, row_type),
            ("build_query_scalar", []) => return self.built(builder, Decoding::Scalar, row_type),
            _ => {
                self.escape(arguments, span, &Recipient::QueryBuilder);
                self.lose_builder(builder.id, GapCause::OutOfSight, span);
            }
        }
        RustValue::Builder(builder.clone())
    }

    /// Gives up on each builder in the values, since code that is not followed may push to it.
    pub(super) fn lose_builders(&mut self, values: &[RustValue], span: Span) {
        for part in values.iter().flat_map(RustValue::parts) {
            if let RustValue::Builder(builder) = part {
                self.lose_builder(builder.id, GapCause::OutOfSight, span);
            }
        }
    }

    /// The values of those variables among `names` that hold a builder.
    pub(super) fn named_builders(&self, names: &HashSet<String>) -> Vec<RustValue> {
        let values = names
            .iter()
            .filter_map(|name| self.scope.find(name))
            .map(|slot| &self.scope[slot].value);
        let is_builder = |part: &&RustValue| matches!(part, RustValue::Builder(_));
        values.filter(|value| value.parts().iter().any(is_builder)).cloned().collect()
    }

    fn reset(&mut self, builder: &BuilderHandle, span: Span) {
        // Elsewhere no guard stands behind the texts, and the builder's SQL counts as unknown.
        if self.is_in_transaction() && self.reads_all_texts {
            self.builders.start(builder);
            self.push_text(builder, &builder.first_text, span);
        }
    }

    fn lose_builder(&mut self, id: BuilderId, cause: GapCause, span: Span) {
        self.builders.lose(id, BuilderGap { at: self.locate(span), cause });
    }

    fn push_text(&mut self, builder: &BuilderHandle, value: &RustValue, span: Span) {
        let piece = |choice: &RustValue| match (choice, choice.number()) {
            (RustValue::Text(text), _) => Some(Piece::Text(text.clone())),
            (_, Some(number)) => Some(Piece::Text(number.to_string().into())),
            _ => None,
        };
        match value.alternatives().iter().map(piece).collect::<Option<Vec<_>>>() {
            Some(choices) => self.builders.push(builder.id, &choices),
            None => self.lose_builder(builder.id, GapCause::UnknownText, span),
        }
    }

    fn separated(&mut self, builder: &BuilderHandle, text: &str) -> RustValue {
        let id = SeparatorId(self.next_id());
        self.builders.push(builder.id, &[Piece::ListStart(id)]);
        let separator = Some(Separator { id, text: text.into() });
        RustValue::Builder(Rc::new(BuilderHandle { separator, ..builder.clone() }))
    }

    /// Pushes a list of rows between two texts. The function `fill` pushes the values of one row.
    fn push_rows(
        &mut self,
        builder: &BuilderHandle,
        [opening, closing]: [&str; 2],
        rows: &RustValue,
        fill: &RustValue,
        span: Span,
    ) {
        self.escape(std::slice::from_ref(rows), span, &Recipient::QueryBuilder);
        let between_rows = Separator { id: SeparatorId(self.next_id()), text: ", ".into() };
        self.builders.push(builder.id, &[Piece::Text(opening.into())]);
        self.builders.push(builder.id, &[Piece::ListStart(between_rows.id)]);
        self.repeat(&HashSet::new(), |evaluator| {
            evaluator.builders.push(builder.id, &[Piece::Separator(between_rows.clone())]);
            evaluator.builders.push(builder.id, &[Piece::Text("(".into())]);
            let values =
                [evaluator.separated(builder, ", "), RustValue::of_type(&rows.ty().element())];
            let operands = values.map(|value| Operand { value, mutability: Mutability::Mutable });
            evaluator.call_value(fill, &operands, ValueUsage::MOVED, span);
            evaluator.builders.push(builder.id, &[Piece::Text(")".into())]);
        });
        self.builders.push(builder.id, &[Piece::Text(closing.into())]);
    }

    /// A query for each text that the builder may hold.
    fn built(
        &mut self,
        builder: &BuilderHandle,
        decoding: Decoding,
        row_type: RustType,
    ) -> RustValue {
        let unread = |gap| {
            let site = Site { gap, ..builder.site.clone() };
            RustValue::Query(Rc::new(BoundQuery::opaque(site)))
        };
        let texts = match self.builders.texts(builder.id) {
            Some(Ok(texts)) => texts,
            Some(Err(gap)) => return unread(Some(gap)),
            None => return unread(None),
        };
        let mut queries = Vec::new();
        for built in texts {
            let site = Site {
                sql: Some(built.text.into()),
                repeated: built.repeated,
                ..builder.site.clone()
            };
            queries.push(RustValue::Query(Rc::new(BoundQuery {
                arguments: built.arguments,
                decoding,
                row_type: row_type.holding(&RustType::Unknown),
                ..BoundQuery::opaque(site)
            })));
        }
        RustValue::merge(&queries)
    }
}
