//! Reads notation into templates.

use std::collections::{HashMap, HashSet};

use super::lexer::{Token, tokens};
use super::{KINDS, NotationError};
use crate::rules::{MAX_OPERATIONS, unrolled_size};
use crate::template::Body;
use crate::template::flow::{Flow, Label};
use crate::{Columns, Kind, Operation, Row, Template};

const MAX_DEPTH: usize = 128;

type Parsed<T> = Result<T, NotationError>;

impl Template {
    /// Reads the operations of one template, written without a name in front.
    pub fn parse(name: &str, notation: &str) -> Result<Self, NotationError> {
        let mut parser = Parser::new(notation)?;
        let template = parser.template(name.to_owned(), 0)?;
        match parser.peek(0) {
            Token::End => Ok(template),
            _ => Err(parser.expected("an operation such as `R[X: table{column}]`, with no name")),
        }
    }
}

pub(crate) fn parse_templates(text: &str) -> Parsed<Vec<Template>> {
    let mut parser = Parser::new(text)?;
    parser.spellings = Some(HashMap::new());
    let mut templates = Vec::new();
    let mut names = HashSet::new();
    while templates.is_empty() || *parser.peek(0) != Token::End {
        let start = parser.offset();
        if *parser.peek(1) != Token::Mark(':') {
            return Err(parser.expected("a template's name and a colon, such as `Deposit:`"));
        }
        let name = parser.name("a template's name")?;
        parser.expect(':')?;
        if !names.insert(name.clone()) {
            let message = format!("there are two templates named `{name}`; rename one");
            return Err(NotationError::new(start, message));
        }
        templates.push(parser.template(name, start)?);
    }
    Ok(templates)
}

struct Parser {
    tokens: Vec<(usize, Token)>,
    position: usize,
    depth: usize,
    blocks: Vec<(String, Label)>,
    labels: u32,
    tables: HashMap<String, String>,
    /// In a file, names that differ only in case would hide a conflict.
    spellings: Option<HashMap<(String, String), String>>,
}

impl Parser {
    fn new(text: &str) -> Parsed<Self> {
        Ok(Self {
            tokens: tokens(text)?,
            position: 0,
            depth: 0,
            blocks: Vec::new(),
            labels: 0,
            tables: HashMap::new(),
            spellings: None,
        })
    }

    fn peek(&self, ahead: usize) -> &Token {
        self.tokens.get(self.position + ahead).map_or(&Token::End, |(_, token)| token)
    }

    fn offset(&self) -> usize {
        self.tokens.get(self.position).map_or(0, |(offset, _)| *offset)
    }

    fn expected(&self, what: &str) -> NotationError {
        let found = match self.peek(0) {
            Token::Word(name) | Token::Quoted(name) => format!("`{name}`"),
            Token::Mark(mark) => format!("`{mark}`"),
            Token::End => "the end of the text".to_owned(),
        };
        NotationError::new(self.offset(), format!("expected {what}, found {found}"))
    }

    fn mark(&mut self, mark: char) -> bool {
        let found = *self.peek(0) == Token::Mark(mark);
        self.position += usize::from(found);
        found
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let found = matches!(self.peek(0), Token::Word(word) if word == keyword)
            && *self.peek(1) != Token::Mark(':');
        self.position += usize::from(found);
        found
    }

    fn expect(&mut self, mark: char) -> Parsed<()> {
        match self.mark(mark) {
            true => Ok(()),
            false => Err(self.expected(&format!("`{mark}`"))),
        }
    }

    fn name(&mut self, what: &str) -> Parsed<String> {
        let (Token::Word(name) | Token::Quoted(name)) = self.peek(0).clone() else {
            return Err(self.expected(what));
        };
        self.position += 1;
        Ok(name)
    }

    fn spelled_name(&mut self, within: &str, what: &str) -> Parsed<String> {
        let (offset, bare) = (self.offset(), matches!(self.peek(0), Token::Word(_)));
        let name = self.name(what)?;
        if let Some(spellings) = self.spellings.as_mut().filter(|_| bare) {
            let key = (within.to_owned(), name.to_lowercase());
            let first = spellings.entry(key).or_insert_with(|| name.clone());
            if *first != name {
                let message = format!(
                    "`{name}` was spelled `{first}` before; use one spelling, or double quotes if they differ"
                );
                return Err(NotationError::new(offset, message));
            }
        }
        Ok(name)
    }

    fn template(&mut self, name: String, start: usize) -> Parsed<Template> {
        self.tables.clear();
        let body = self.sequence()?;
        if unrolled_size(&body) > MAX_OPERATIONS {
            let message = format!(
                "`{name}` has over {MAX_OPERATIONS} operations with its loops run twice; split it"
            );
            return Err(NotationError::new(start, message));
        }
        Ok(Template::new(name, body))
    }

    fn sequence(&mut self) -> Parsed<Body> {
        let mut body = Vec::new();
        while !matches!(self.peek(0), Token::End | Token::Mark('}'))
            && *self.peek(1) != Token::Mark(':')
        {
            body.push(self.element()?);
            self.mark(',');
        }
        Ok(body)
    }

    fn braces(&mut self) -> Parsed<Body> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let message = format!("braces nest over {MAX_DEPTH} deep here; flatten them");
            return Err(NotationError::new(self.offset(), message));
        }
        self.expect('{')?;
        let body = self.sequence()?;
        self.expect('}')?;
        self.depth -= 1;
        Ok(body)
    }

    fn element(&mut self) -> Parsed<Flow<Vec<Operation>>> {
        if self.keyword("either") {
            let mut branches = vec![self.braces()?];
            while self.keyword("or") {
                branches.push(self.braces()?);
            }
            if branches.len() == 1 {
                return Err(self.expected("`or { … }`, which may be empty"));
            }
            Ok(Flow::Either(branches))
        } else if self.keyword("repeat") {
            Ok(Flow::Repeat(self.braces()?))
        } else if self.keyword("return") {
            Ok(Flow::Leave(Label::RETURN))
        } else if self.keyword("rollback") {
            Ok(Flow::ABORT)
        } else if self.keyword("block") {
            self.labels += 1;
            let (name, label) = (self.name("the block's name")?, Label(self.labels));
            self.blocks.push((name, label));
            let body = self.braces()?;
            self.blocks.pop();
            Ok(Flow::Block(label, body))
        } else if self.keyword("leave") {
            let unknown = self.expected("the name of an enclosing block");
            let name = self.name("a block's name")?;
            let block = self.blocks.iter().rfind(|(block, _)| *block == name);
            Ok(Flow::Leave(block.ok_or(unknown)?.1))
        } else if self.mark('(') {
            let mut operations = vec![self.operation()?];
            while !self.mark(')') {
                operations.push(self.operation()?);
            }
            Ok(Flow::Do(operations))
        } else {
            Ok(Flow::Do(vec![self.operation()?]))
        }
    }

    fn operation(&mut self) -> Parsed<Operation> {
        let start = self.offset();
        let accepted = self.keyword("accepted");
        let probed = self.keyword("probed");
        let new_key_probed = self.keyword("probed_new_key");
        let old_key_probed = self.keyword("probed_old_key");
        let caught = self.keyword("caught");
        let cascade = self.keyword("cascade");
        let Some((_, kind, lists)) = KINDS.into_iter().find(|(letter, ..)| self.keyword(letter))
        else {
            return Err(self.expected("an operation such as `R[X: table{column}]`"));
        };
        let may_miss = self.mark('?');
        self.expect('[')?;
        let row = match self.mark('*') {
            true => Row::Any,
            false => Row::Variable(self.name("a variable for the row, or `*`")?),
        };
        self.expect(':')?;
        let table = self.spelled_name("", "a table's name")?;
        if let Row::Variable(variable) = &row {
            let first = self.tables.entry(variable.clone()).or_insert_with(|| table.clone());
            if *first != table {
                let message = format!(
                    "`{variable}` is a row of `{first}`; use another variable for `{table}`"
                );
                return Err(NotationError::new(start, message));
            }
        } else if may_miss {
            return Err(NotationError::new(start, "`*` may always find no row; drop the `?`"));
        }
        if cascade && (row != Row::Any || !matches!(kind, Kind::Read | Kind::Update | Kind::Delete))
        {
            return Err(NotationError::new(start, "`cascade` goes only with R, U or D on `*`"));
        }
        if caught && (row != Row::Any || !matches!(kind, Kind::Read | Kind::InsertIfAbsent)) {
            return Err(NotationError::new(start, "`caught` goes only with R or N on `*`"));
        }
        let mut operation = Operation::new(kind, row, table);
        operation.accepted = accepted;
        operation.caught = caught;
        operation.keys.new_key_probed = new_key_probed;
        operation.keys.old_key_probed = old_key_probed;
        (operation.may_miss, operation.cascade, operation.probed) = (may_miss, cascade, probed);
        if lists > 0 && !kind.only_writes() {
            operation.reads = self.columns(&operation.table, "read")?;
        }
        if lists > 1 || kind.only_writes() {
            operation.writes = self.columns(&operation.table, "written")?;
        }
        if self.keyword("by") {
            operation.by = self.columns(&operation.table, "key")?;
        }
        if self.keyword("where") {
            operation.condition = Some(self.columns(&operation.table, "tested")?);
        }
        self.expect(']')?;
        Ok(operation)
    }

    fn columns(&mut self, table: &str, role: &str) -> Parsed<Columns> {
        if !self.mark('{') {
            return Err(self.expected(&format!("the {role} columns, such as `{{a, b}}`")));
        }
        let mut columns = Columns::new();
        while !self.mark('}') {
            columns.insert(self.spelled_name(table, "a column's name or `}`")?);
            if !self.mark(',') && *self.peek(0) != Token::Mark('}') {
                return Err(self.expected("`,` or `}`"));
            }
        }
        Ok(columns)
    }
}
