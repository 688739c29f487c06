//! Reads templates and their control flow.

use std::collections::HashSet;

use super::NotationError;
use super::cursor::{Cursor, Parsed};
use super::lexer::Token;
use super::operation_parser::OperationParser;
use crate::rules::{MAX_OPERATIONS, unrolled_size};
use crate::template::Body;
use crate::template::flow::{Flow, Label};
use crate::{Operation, Template};

const MAX_DEPTH: usize = 128;

impl Template {
    /// Reads the operations of one template, written without a name in front.
    pub fn parse(name: &str, notation: &str) -> Result<Self, NotationError> {
        let mut parser = Parser::new(notation, OperationParser::default())?;
        let template = parser.template(name.to_owned(), 0)?;
        if *parser.cursor.peek() != Token::End {
            let what = "an operation such as `R[X: table{column}]`, with no name";
            return Err(parser.cursor.expected(what));
        }
        Ok(template)
    }
}

/// Reads a file of one or more templates, each with its name in front.
pub(crate) fn parse_templates(text: &str) -> Parsed<Vec<Template>> {
    let mut parser = Parser::new(text, OperationParser::checking_spellings())?;
    let mut templates = Vec::new();
    let mut names = HashSet::new();
    while templates.is_empty() || *parser.cursor.peek() != Token::End {
        let cursor = &mut parser.cursor;
        let start = cursor.offset();
        if !cursor.is_at_template() {
            return Err(cursor.expected("a template's name and a colon, such as `Deposit:`"));
        }
        let name = cursor.expect_name("a template's name")?;
        cursor.expect_mark(':')?;
        if !names.insert(name.clone()) {
            let message = format!("there are two templates named `{name}`; rename one");
            return Err(NotationError::new(start, message));
        }
        templates.push(parser.template(name, start)?);
    }
    Ok(templates)
}

struct Parser {
    cursor: Cursor,
    operations: OperationParser,
    /// How many braces are open.
    depth: usize,
    /// The blocks that are open, each with its name in the text.
    blocks: Vec<(String, Label)>,
    /// The label that was given out last.
    last_label: Label,
}

impl Parser {
    fn new(text: &str, operations: OperationParser) -> Parsed<Self> {
        let cursor = Cursor::new(text)?;
        Ok(Self { cursor, operations, depth: 0, blocks: Vec::new(), last_label: Label::RETURN })
    }

    /// `start` is the offset of the template in the text.
    fn template(&mut self, name: String, start: usize) -> Parsed<Template> {
        self.operations.start_template();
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
        while !matches!(self.cursor.peek(), Token::End | Token::Mark('}'))
            && !self.cursor.is_at_template()
        {
            body.push(self.element()?);
            self.cursor.take_mark(',');
        }
        Ok(body)
    }

    fn braces(&mut self) -> Parsed<Body> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let message = format!("braces nest over {MAX_DEPTH} deep here; flatten them");
            return Err(NotationError::new(self.cursor.offset(), message));
        }
        self.cursor.expect_mark('{')?;
        let body = self.sequence()?;
        self.cursor.expect_mark('}')?;
        self.depth -= 1;
        Ok(body)
    }

    fn element(&mut self) -> Parsed<Flow<Vec<Operation>>> {
        if self.cursor.take_keyword("either") {
            Ok(Flow::Either(self.branches()?))
        } else if self.cursor.take_keyword("repeat") {
            Ok(Flow::Repeat(self.braces()?))
        } else if self.cursor.take_keyword("return") {
            Ok(Flow::Leave(Label::RETURN))
        } else if self.cursor.take_keyword("rollback") {
            Ok(Flow::ABORT)
        } else if self.cursor.take_keyword("block") {
            self.block()
        } else if self.cursor.take_keyword("leave") {
            Ok(Flow::Leave(self.enclosing_block()?))
        } else {
            Ok(Flow::Do(self.statement()?))
        }
    }

    fn branches(&mut self) -> Parsed<Vec<Body>> {
        let mut branches = vec![self.braces()?];
        while self.cursor.take_keyword("or") {
            branches.push(self.braces()?);
        }
        if branches.len() == 1 {
            return Err(self.cursor.expected("`or { … }`, which may be empty"));
        }
        Ok(branches)
    }

    fn block(&mut self) -> Parsed<Flow<Vec<Operation>>> {
        let name = self.cursor.expect_name("the block's name")?;
        let label = Label(self.last_label.0 + 1);
        self.last_label = label;
        self.blocks.push((name, label));
        let body = self.braces()?;
        self.blocks.pop();
        Ok(Flow::Block(label, body))
    }

    fn enclosing_block(&mut self) -> Parsed<Label> {
        let unknown = self.cursor.expected("the name of an enclosing block");
        let name = self.cursor.expect_name("a block's name")?;
        match self.blocks.iter().rfind(|(block, _)| *block == name) {
            Some((_, label)) => Ok(*label),
            None => Err(unknown),
        }
    }

    /// Reads one operation, or several in parentheses.
    fn statement(&mut self) -> Parsed<Vec<Operation>> {
        let is_group = self.cursor.take_mark('(');
        let mut operations = vec![self.operations.operation(&mut self.cursor)?];
        while is_group && !self.cursor.take_mark(')') {
            operations.push(self.operations.operation(&mut self.cursor)?);
        }
        Ok(operations)
    }
}
