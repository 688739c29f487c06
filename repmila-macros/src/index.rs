//! Finds what the build step decided about a function.
//!
//! The build step writes an index, `OUT_DIR/repmila/functions.txt`, with a line for each annotated
//! function: its name, a tab, and `("file", line, "options", "source", planning)`. The last field
//! is a [`Planning`], written as a Rust expression.

use std::path::{Path, PathBuf};
use std::{env, fs};

use proc_macro2::{Ident, TokenStream};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::{ItemFn, LitInt, LitStr, Token, bracketed, parenthesized};

use crate::annotated::Annotated;
use crate::problems::MacroProblem;
use crate::tokens::{self, LineColumn};

/// How the build step's planning of one function ended.
pub enum Planning {
    Planned(PlanFile),
    /// The function has no plan, because of these errors of its own.
    Refused(Vec<BuildError>),
    /// The function has no plan, because of an error that is reported somewhere else.
    Blocked,
}

/// Where a function's plan is, and what the plan needs to be shown.
pub struct PlanFile {
    pub name: String,
    /// The position in the signature of each argument by which the plan orders its locks.
    pub key_arguments: Vec<usize>,
}

/// An error that the build step found in a function.
#[derive(PartialEq)]
pub struct BuildError {
    /// Where the error is, in the function's file.
    pub place: LineColumn,
    pub message: String,
}

/// One line of the index, after the function's name.
struct IndexLine {
    file: PathBuf,
    /// The line of `file` that has the function's name.
    line: usize,
    /// The text between the attribute's brackets.
    options: String,
    /// The text of the function, without its attributes and visibility.
    source: String,
    planning: Planning,
}

/// Finds a function in the index by its name, its place and its tokens.
///
/// Comparing the tokens makes sure that a plan is used only for the very code that was analysed.
pub fn look_up(
    options: TokenStream,
    item: TokenStream,
    function: &ItemFn,
) -> Result<(Planning, Annotated), MacroProblem> {
    let name = &function.sig.ident;
    let mut lines = read_lines_for(name)?;
    if let Some((file, line)) = file_and_line(name) {
        lines.retain(|indexed| {
            indexed.line == line && fs::canonicalize(&indexed.file).is_ok_and(|seen| seen == file)
        });
    }
    if lines.is_empty() {
        return Err(MacroProblem::FunctionNotSeen);
    }
    let options = tokens::spelling(options);
    let source = tokens::from_signature_on(item).map_err(|_| MacroProblem::NotAFunction)?;
    let source = tokens::spelling(source);
    lines.retain(|indexed| spells(&indexed.options, &options));
    let annotate = |indexed: &IndexLine| {
        if spells(&indexed.source, &source) {
            return Some(Annotated::as_written(function.clone()));
        }
        Annotated::wrapping(function, syn::parse_str(&as_compiled(&indexed.source)).ok()?)
    };
    let annotated = lines.iter().find_map(annotate).ok_or(MacroProblem::FunctionChanged)?;
    if lines.len() > 1 {
        lines.retain(|indexed| annotate(indexed).is_some());
    }
    let planning = lines.into_iter().map(|indexed| indexed.planning).reduce(Planning::merge);
    Ok((planning.ok_or(MacroProblem::FunctionChanged)?, annotated))
}

impl Planning {
    /// Combines two lines of the index that fit one function, as they do when one file is loaded as
    /// two modules. The macro cannot tell which module it is in, so it shows the errors of both.
    fn merge(self, other: Self) -> Self {
        match (self, other) {
            (Self::Refused(mut errors), Self::Refused(mut more)) => {
                more.retain(|error| !errors.contains(error));
                errors.append(&mut more);
                Self::Refused(errors)
            }
            (_, refused @ Self::Refused(_)) => refused,
            (first, _) => first,
        }
    }
}

fn read_lines_for(name: &Ident) -> Result<Vec<IndexLine>, MacroProblem> {
    let folder = env::var_os("OUT_DIR").ok_or(MacroProblem::NoBuildStep)?;
    let index = fs::read_to_string(Path::new(&folder).join("repmila/functions.txt"))
        .map_err(|_| MacroProblem::NoBuildStep)?;
    let prefix = format!("{}\t", name.unraw());
    let lines = index.lines().filter_map(|line| line.strip_prefix(&prefix));
    lines.map(|line| syn::parse_str(line).map_err(|_| MacroProblem::UnreadableIndex)).collect()
}

/// Returns `None` where the compiler does not say where a token is, as in rust-analyzer.
fn file_and_line(name: &Ident) -> Option<(PathBuf, usize)> {
    let line = LineColumn::of(name.span())?.line;
    let file = name.span().unwrap().local_file()?;
    Some((fs::canonicalize(file).ok()?, line))
}

/// Whether source text from the index has the same tokens as `spelling`.
fn spells(text: &str, spelling: &[String]) -> bool {
    as_compiled(text).parse().is_ok_and(|tokens| tokens::spelling(tokens) == spelling)
}

/// The compiler turns CRLF into LF as it loads a file, even inside string literals.
fn as_compiled(text: &str) -> String {
    text.replace("\r\n", "\n")
}

impl Parse for IndexLine {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        let fields;
        parenthesized!(fields in input);
        Ok(Self {
            file: text(&fields)?.into(),
            line: number(&fields)?,
            options: text(&fields)?,
            source: text(&fields)?,
            planning: field(&fields)?,
        })
    }
}

impl Parse for Planning {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        let variant: Ident = input.parse()?;
        if variant == "Blocked" {
            return Ok(Self::Blocked);
        }
        let payload;
        parenthesized!(payload in input);
        if variant == "Planned" {
            let name = text(&payload)?;
            let mut key_arguments = Vec::new();
            while !payload.is_empty() {
                key_arguments.push(number(&payload)?);
            }
            return Ok(Self::Planned(PlanFile { name, key_arguments }));
        }
        let list;
        bracketed!(list in payload);
        let errors = list.parse_terminated(BuildError::parse, Token![,])?;
        if variant != "Refused" || errors.is_empty() {
            return Err(input.error("expected `Planned`, `Blocked`, or `Refused` with errors"));
        }
        Ok(Self::Refused(errors.into_iter().collect()))
    }
}

impl Parse for BuildError {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        let fields;
        parenthesized!(fields in input);
        let place = LineColumn { line: number(&fields)?, column: number(&fields)? };
        Ok(Self { place, message: text(&fields)? })
    }
}

/// Parses one field of a tuple, and the comma after it.
fn field<T: Parse>(input: ParseStream) -> syn::Result<T> {
    let value = input.parse()?;
    input.parse::<Option<Token![,]>>()?;
    Ok(value)
}

fn text(input: ParseStream) -> syn::Result<String> {
    field::<LitStr>(input).map(|text| text.value())
}

fn number(input: ParseStream) -> syn::Result<usize> {
    field::<LitInt>(input)?.base10_parse()
}
