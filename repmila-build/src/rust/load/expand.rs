//! Expands one call of a `macro_rules!` macro.
//!
//! Only the calls that make items are expanded, so that their functions can be followed. Whatever
//! this module cannot expand counts as code that the analysis does not see.

use std::collections::{HashMap, HashSet};

use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use syn::parse::discouraged::Speculative;
use syn::parse::{ParseStream, Parser};

use crate::rust::syntax::name;

/// What the output needs to know of the place where the macro is called.
pub(super) struct CallSite<'a> {
    /// What `$crate` stands for.
    pub crate_name: &'a str,
    /// The span to give the tokens that come from the macro's rules. It is set if the macro is
    /// defined in another file, whose line numbers would be wrong here.
    pub span: Option<Span>,
}

pub(super) struct MacroOutput {
    pub tokens: TokenStream,
    /// The identifiers that came from the rule and not from the call.
    pub own_words: HashSet<String>,
}

/// One element of the pattern or the output of a rule.
enum RulePiece {
    Token(TokenTree),
    Group(Group, Vec<RulePiece>),
    /// `$name`. On the left side of a rule it has a kind, as in `$name:expr`.
    Variable(Ident, Option<String>),
    /// `$( … ) separator *`, or the same with `+` or `?`.
    Repetition {
        body: Vec<RulePiece>,
        separator: Vec<TokenTree>,
        count: PassCount,
    },
}

/// How often the body of a repetition may match.
#[derive(Clone, Copy)]
enum PassCount {
    /// `*`
    Any,
    /// `+`
    AtLeastOne,
    /// `?`
    AtMostOne,
}

impl PassCount {
    fn written_as(token: &TokenTree) -> Option<Self> {
        let TokenTree::Punct(mark) = token else { return None };
        match mark.as_char() {
            '*' => Some(Self::Any),
            '+' => Some(Self::AtLeastOne),
            '?' => Some(Self::AtMostOne),
            _ => None,
        }
    }

    fn allows(self, passes: usize) -> bool {
        match self {
            Self::Any => true,
            Self::AtLeastOne => passes >= 1,
            Self::AtMostOne => passes <= 1,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum RuleSide {
    Pattern,
    Output,
}

/// What a variable matched. Inside a repetition it matches once for each pass.
#[derive(Clone)]
enum Capture {
    One(TokenStream),
    Repeated(Vec<Capture>),
}

type Captures = HashMap<String, Capture>;

/// The output of the first rule that matches `input`. Its tokens are counted against `budget`, and
/// it is `None` if no rule matches or the budget runs out.
pub(super) fn expand(
    rules: &TokenStream,
    input: &TokenStream,
    site: &CallSite<'_>,
    budget: &mut usize,
) -> Option<MacroOutput> {
    // Each rule is two groups, and all that stands between groups is `=>` or `;`.
    let sides: Vec<_> = rules.clone().into_iter().filter_map(into_group).collect();
    for rule in sides.chunks_exact(2) {
        let pattern = pieces(rule[0].stream(), RuleSide::Pattern)?;
        let mut captures = Captures::new();
        if match_whole(&pattern, input.clone(), &mut captures).is_ok() {
            let mut writer = OutputWriter { site, budget, own_words: HashSet::new() };
            let tokens = writer.write(&pieces(rule[1].stream(), RuleSide::Output)?, &captures)?;
            return Some(MacroOutput { tokens, own_words: writer.own_words });
        }
    }
    None
}

fn into_group(token: TokenTree) -> Option<Group> {
    if let TokenTree::Group(group) = token { Some(group) } else { None }
}

fn pieces(tokens: TokenStream, side: RuleSide) -> Option<Vec<RulePiece>> {
    let mut tokens = tokens.into_iter();
    let mut found = Vec::new();
    while let Some(token) = tokens.next() {
        found.push(match token {
            TokenTree::Punct(mark) if mark.as_char() == '$' => after_dollar(&mut tokens, side)?,
            TokenTree::Group(group) => {
                RulePiece::Group(group.clone(), pieces(group.stream(), side)?)
            }
            other => RulePiece::Token(other),
        });
    }
    Some(found)
}

fn after_dollar(tokens: &mut impl Iterator<Item = TokenTree>, side: RuleSide) -> Option<RulePiece> {
    match tokens.next()? {
        TokenTree::Ident(variable) if side == RuleSide::Output => {
            Some(RulePiece::Variable(variable, None))
        }
        TokenTree::Ident(variable) => {
            let kind = tokens.nth(1)?.to_string();
            Some(RulePiece::Variable(variable, Some(kind)))
        }
        TokenTree::Group(group) => {
            let body = pieces(group.stream(), side)?;
            let mut separator = Vec::new();
            loop {
                let token = tokens.next()?;
                if let Some(count) = PassCount::written_as(&token) {
                    return Some(RulePiece::Repetition { body, separator, count });
                }
                separator.push(token);
            }
        }
        _ => None,
    }
}

fn variables_in(pieces: &[RulePiece]) -> Vec<String> {
    let variables = |piece: &RulePiece| match piece {
        RulePiece::Token(_) => Vec::new(),
        RulePiece::Variable(variable, _) => vec![name(variable)],
        RulePiece::Group(_, body) | RulePiece::Repetition { body, .. } => variables_in(body),
    };
    pieces.iter().flat_map(variables).collect()
}

fn match_whole(
    pattern: &[RulePiece],
    input: TokenStream,
    captures: &mut Captures,
) -> syn::Result<()> {
    let parser = |input: ParseStream<'_>| match_start(pattern, input, captures);
    parser.parse2(input)
}

fn match_start(
    pattern: &[RulePiece],
    input: ParseStream<'_>,
    captures: &mut Captures,
) -> syn::Result<()> {
    for piece in pattern {
        match piece {
            RulePiece::Token(expected) => match_token(expected, input)?,
            RulePiece::Group(expected, inside) => match input.parse()? {
                TokenTree::Group(group) if group.delimiter() == expected.delimiter() => {
                    match_whole(inside, group.stream(), captures)?;
                }
                _ => return Err(input.error("expected a bracket")),
            },
            RulePiece::Variable(variable, kind) => {
                let tokens = fragment(kind.as_deref(), input)?;
                captures.insert(name(variable), Capture::One(tokens));
            }
            RulePiece::Repetition { body, separator, count } => {
                let passes = match_passes(body, separator, input);
                if !count.allows(passes.len()) {
                    return Err(input.error("wrong number of repetitions"));
                }
                for variable in variables_in(body) {
                    let matched = passes.iter().filter_map(|pass| pass.get(&variable));
                    let capture = Capture::Repeated(matched.cloned().collect());
                    captures.insert(variable, capture);
                }
            }
        }
    }
    Ok(())
}

fn match_token(expected: &TokenTree, input: ParseStream<'_>) -> syn::Result<()> {
    if input.parse::<TokenTree>()?.to_string() == expected.to_string() {
        Ok(())
    } else {
        Err(input.error("expected another token"))
    }
}

/// Matches `body` as often as it can, and returns what each pass captured.
fn match_passes(
    body: &[RulePiece],
    separator: &[TokenTree],
    input: ParseStream<'_>,
) -> Vec<Captures> {
    let mut passes = Vec::new();
    loop {
        let ahead = input.fork();
        let mut captures = Captures::new();
        let is_separated =
            passes.is_empty() || separator.iter().all(|token| match_token(token, &ahead).is_ok());
        let matched = is_separated && match_start(body, &ahead, &mut captures).is_ok();
        if !matched || ahead.cursor() == input.cursor() {
            return passes;
        }
        input.advance_to(&ahead);
        passes.push(captures);
    }
}

/// Takes the tokens of one fragment, such as an expression or a type.
fn fragment(kind: Option<&str>, input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let mut cursor = input.cursor();
    match kind {
        Some("block") => input.parse::<syn::Block>().map(drop),
        Some("expr" | "expr_2021") => input.parse::<syn::Expr>().map(drop),
        Some("ident") => input.call(<Ident as syn::ext::IdentExt>::parse_any).map(drop),
        Some("item") => input.parse::<syn::Item>().map(drop),
        Some("lifetime") => input.parse::<syn::Lifetime>().map(drop),
        Some("literal") => input.parse::<syn::Lit>().map(drop),
        Some("meta") => input.parse::<syn::Meta>().map(drop),
        Some("pat") => input.call(syn::Pat::parse_multi_with_leading_vert).map(drop),
        Some("pat_param") => input.call(syn::Pat::parse_single).map(drop),
        Some("path") => input.parse::<syn::Path>().map(drop),
        Some("tt") => input.parse::<TokenTree>().map(drop),
        Some("ty") => input.parse::<syn::Type>().map(drop),
        Some("vis") => input.parse::<syn::Visibility>().map(drop),
        _ => Err(input.error("unknown kind of fragment")),
    }?;
    let mut tokens = Vec::new();
    while cursor != input.cursor()
        && let Some((token, rest)) = cursor.token_tree()
    {
        tokens.push(token);
        cursor = rest;
    }
    // Rust treats a captured expression as one operand wherever it is put, as if it had
    // parentheses.
    if let ([first, _, ..], Some("expr" | "expr_2021")) = (tokens.as_slice(), kind) {
        let span = first.span();
        let mut group = Group::new(Delimiter::Parenthesis, tokens.into_iter().collect());
        group.set_span(span);
        return Ok(TokenTree::Group(group).into());
    }
    Ok(tokens.into_iter().collect())
}

fn count_tokens(tokens: TokenStream) -> usize {
    let size = |token| 1 + into_group(token).map_or(0, |group| count_tokens(group.stream()));
    tokens.into_iter().map(size).sum()
}

struct OutputWriter<'a> {
    site: &'a CallSite<'a>,
    budget: &'a mut usize,
    own_words: HashSet<String>,
}

impl OutputWriter<'_> {
    fn spend(&mut self, tokens: usize) -> Option<()> {
        *self.budget = self.budget.saturating_sub(tokens);
        if *self.budget > 0 { Some(()) } else { None }
    }

    /// Prepares a token of the rule itself for the output. It gives `None` once the budget has run
    /// out.
    fn own_token(&mut self, mut token: TokenTree, span: Span) -> Option<TokenTree> {
        self.spend(1)?;
        if let TokenTree::Ident(word) = &token {
            self.own_words.insert(name(word));
        }
        token.set_span(self.site.span.unwrap_or(span));
        Some(token)
    }

    fn write(&mut self, pieces: &[RulePiece], captures: &Captures) -> Option<TokenStream> {
        let mut output = TokenStream::new();
        for piece in pieces {
            match piece {
                RulePiece::Token(token) => {
                    output.extend([self.own_token(token.clone(), token.span())?])
                }
                RulePiece::Group(written, inside) => {
                    let group = Group::new(written.delimiter(), self.write(inside, captures)?);
                    output.extend([self.own_token(group.into(), written.span())?]);
                }
                RulePiece::Variable(variable, _) if variable == "crate" => {
                    let krate = self.site.crate_name.parse::<TokenStream>().ok()?;
                    output.extend([self.own_token(krate.into_iter().next()?, variable.span())?]);
                }
                RulePiece::Variable(variable, _) => {
                    let Capture::One(tokens) = captures.get(&name(variable))? else { return None };
                    self.spend(count_tokens(tokens.clone()))?;
                    output.extend(tokens.clone());
                }
                RulePiece::Repetition { body, separator, .. } => {
                    for (position, pass) in passes_of(body, captures)?.iter().enumerate() {
                        if position > 0 {
                            for token in separator {
                                output.extend([self.own_token(token.clone(), token.span())?]);
                            }
                        }
                        output.extend(self.write(body, pass)?);
                    }
                }
            }
        }
        Some(output)
    }
}

/// The captures for each pass through the `body` of a repetition in a rule's output.
fn passes_of(body: &[RulePiece], captures: &Captures) -> Option<Vec<Captures>> {
    let variables = variables_in(body);
    let used: Vec<_> = variables.iter().filter_map(|it| captures.get_key_value(it)).collect();
    let count = used.iter().find_map(|(_, capture)| match capture {
        Capture::Repeated(passes) => Some(passes.len()),
        Capture::One(_) => None,
    })?;
    let pass = |position: usize| {
        let narrowed = used.iter().map(|&(variable, capture)| match capture {
            Capture::Repeated(passes) => Some((variable.clone(), passes.get(position)?.clone())),
            Capture::One(_) => Some((variable.clone(), capture.clone())),
        });
        narrowed.collect::<Option<Captures>>()
    };
    (0..count).map(pass).collect()
}
