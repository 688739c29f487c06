//! Prints an application as the crate that a user would write.

use std::collections::BTreeSet;
use std::path::Path;
use std::{fmt, fs, io};

use super::{
    Application, Block, Call, Callee, Count, Exit, Fetch, Invocation, Kept, MODULUS, Promote,
    Returns, Statement, Step, Value, Variable,
};

const MANIFEST: &str = "[package]\nname = \"generated\"\nversion = \"0.0.0\"\nedition = \"2024\"\n";
const IMPORTS: &str = "use repmila_sqlx::{Tx, transaction};\n";
const PARAMETERS: &str = "tx: &mut Tx<'_>, mut k0: i32, mut k1: i32, mut x: i32, items: &[i32]";

impl Application {
    pub fn write(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder.join("src"))?;
        fs::create_dir_all(folder.join("migrations"))?;
        fs::write(folder.join("Cargo.toml"), MANIFEST)?;
        fs::write(folder.join("migrations/0001_schema.sql"), &self.schema)?;
        fs::write(folder.join("repmila.toml"), format!("promote = \"{}\"\n", self.promote))?;
        fs::write(folder.join("src/lib.rs"), IMPORTS.to_owned() + &self.source())
    }

    /// The crate's items, without the import of `Tx` and `transaction`.
    pub fn source(&self) -> String {
        let mut items = Vec::new();
        for (number, body) in self.functions.iter().enumerate() {
            let body = Printer { application: self, returns: Returns::FUNCTION }.body(body);
            items.push(format!(
                "#[transaction]\npub async fn f{number}({PARAMETERS}) -> sqlx::Result<i32> {body}"
            ));
        }
        for number in 0..self.helpers.len() {
            if self.calls(Callee::Helper(number)) {
                items.push(self.helper_items(number));
            }
        }
        let mut idiom_items = BTreeSet::new();
        for value in self.steps().into_iter().flat_map(Step::values) {
            if let Value::Derived(idiom, _) = value {
                idiom_items.insert(idiom.items.trim());
            }
        }
        items.extend(idiom_items.into_iter().map(str::to_owned));
        if items.iter().any(|item| item.contains("Token")) {
            items.push(include_str!("token.rs").trim().to_owned());
        }
        items.join("\n") + "\n"
    }

    fn helper_items(&self, number: usize) -> String {
        let helper = &self.helpers[number];
        let printer = Printer { application: self, returns: helper.returns };
        let result = if helper.returns.is_option() {
            "sqlx::Result<Option<i32>>"
        } else {
            "sqlx::Result<i32>"
        };
        let mut items = (helper.route.items.trim())
            .replace("$N", &number.to_string())
            .replace("$PARAMETERS", PARAMETERS)
            .replace("$DECLARED", &PARAMETERS.replace(", mut ", ", "))
            .replace("$RESULT", result);
        for (position, body) in helper.bodies.iter().enumerate() {
            items = items.replace(&format!("$BODY{position}"), &printer.body(body));
        }
        items
    }
}

/// Prints the body of one function or helper.
struct Printer<'a> {
    application: &'a Application,
    returns: Returns,
}

impl Printer<'_> {
    fn body(&self, steps: &[Step]) -> String {
        let last = self.returns.last;
        let result =
            if self.returns.is_option() { format!("Some({last})") } else { last.to_string() };
        format!("{{\n{}    Ok({result})\n}}", self.block(steps))
    }

    fn early_return(&self) -> String {
        match self.returns.early {
            Some(value) => format!("return Ok({value});"),
            None => "return Ok(None);".to_owned(),
        }
    }

    fn block(&self, steps: &[Step]) -> String {
        let mut text = String::new();
        for step in steps {
            for line in self.step(step).lines() {
                text += &format!("    {line}\n");
            }
        }
        text
    }

    fn branch(&self, condition: &str, then: &[Step], otherwise: &[Step]) -> String {
        let first = format!("if {condition} {{\n{}}}", self.block(then));
        match otherwise {
            [] => first,
            _ => format!("{first} else {{\n{}}}", self.block(otherwise)),
        }
    }

    fn match_option(&self, option: &str, take: &str, [some, none]: &[Block; 2]) -> String {
        let some = self.block(some);
        let none = self.block(none);
        format!("match {option} {{\nSome(v) => {{\n    {take}\n{some}}}\nNone => {{\n{none}}}\n}}")
    }

    fn step(&self, step: &Step) -> String {
        match step {
            Step::Send(statement, fetch, blocks) => self.send(statement, *fetch, blocks),
            Step::Assign(variable, value) => format!("{variable} = {value};"),
            Step::Shadow(variable, value) => format!("let mut {variable} = {value};"),
            Step::If(value, [then, otherwise]) => {
                self.branch(&format!("{value} == 0"), then, otherwise)
            }
            Step::For(body) => format!("for &item in items {{\n{}}}", self.block(body)),
            Step::Call(invocation, blocks) => self.call(invocation, blocks),
            Step::Exit(Exit::Return) => self.early_return(),
            Step::Exit(Exit::RollBack) => {
                "return Err(sqlx::Error::InvalidArgument(x.to_string()));".to_owned()
            }
            Step::Exit(Exit::Break) => "break;".to_owned(),
            Step::Exit(Exit::Continue) => "continue;".to_owned(),
        }
    }

    fn call(&self, invocation: &Invocation, blocks: &[Block; 2]) -> String {
        let Invocation { callee, keys: [k0, k1], into } = invocation;
        let (form, number, returns) = match *callee {
            Callee::Function(number) => ("f$N($ARGUMENTS)", number, Returns::FUNCTION),
            Callee::Helper(number) => {
                let helper = &self.application.helpers[number];
                (helper.route.call, number, helper.returns)
            }
        };
        let call = (form.replace("$N", &number.to_string()))
            .replace("$ARGUMENTS", "&mut *tx, $K0, $K1, x, items")
            .replace("$K0", &k0.to_string())
            .replace("$K1", &k1.to_string());
        if returns.is_option() {
            self.match_option(&format!("{call}.await?"), &format!("{into} = v;"), blocks)
        } else {
            format!("{into} = {call}.await?;")
        }
    }

    fn send(
        &self,
        Statement { sql, binds }: &Statement,
        fetch: Fetch,
        blocks: &[Block; 2],
    ) -> String {
        let [found, missing] = blocks;
        let binds: String = binds.iter().map(|value| format!(".bind({value})")).collect();
        let rows = |method| {
            format!("sqlx::query_scalar::<_, i32>({sql:?}){binds}.{method}(&mut *tx).await?")
        };
        let keep = |method, columns| {
            format!("sqlx::{method}::<_, {columns}>({sql:?}){binds}.fetch_one(&mut *tx).await?")
        };
        let optional = rows("fetch_optional");
        let all = rows("fetch_all");
        let execute = format!("sqlx::query({sql:?}){binds}.execute(&mut *tx).await?");
        let mix = format!("x = (x + v) % {MODULUS};");
        match fetch {
            Fetch::One => format!("let v = {};\n{mix}", rows("fetch_one")),
            Fetch::OkOr => format!("let v = {optional}.ok_or(sqlx::Error::RowNotFound)?;\n{mix}"),
            Fetch::LetElse => {
                format!("let Some(v) = {optional} else {{ {} }};\n{mix}", self.early_return())
            }
            Fetch::Match => self.match_option(&optional, &mix, blocks),
            Fetch::IsNone => {
                format!("let row = {optional};\n{}", self.branch("row.is_none()", missing, found))
            }
            Fetch::All => format!("for v in {all} {{ {mix} }}"),
            Fetch::Each => format!("for item in {all} {{\n{}}}", self.block(found)),
            Fetch::Execute => format!("{execute};"),
            Fetch::Batch => format!("sqlx::raw_sql({sql:?}).execute(&mut *tx).await?;"),
            Fetch::Keep(Kept::Number) => format!("let kept = {};", rows("fetch_one")),
            Fetch::Keep(Kept::NumberOrNull) => {
                format!("let kept = {};", keep("query_scalar", "Option<i32>"))
            }
            Fetch::Keep(Kept::SecondNumber) => {
                format!("let (v, kept) = {};\n{mix}", keep("query_as", "(i32, i32)"))
            }
            Fetch::Keep(Kept::Token) => format!("let kept = {};", keep("query_scalar", "Token")),
            Fetch::Affected(count) => {
                let (test, then, otherwise) = match count {
                    Count::Zero => ("== 0", missing, found),
                    Count::Positive => ("> 0", found, missing),
                    Count::One => ("== 1", found, missing),
                    Count::NotOne => ("!= 1", missing, found),
                };
                let condition = format!("done.rows_affected() {test}");
                format!("let done = {execute};\n{}", self.branch(&condition, then, otherwise))
            }
        }
    }
}

/// The call as Rust, without its first argument, which is the pool or transaction.
impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { function, keys: [k0, k1], x, items } = self;
        write!(f, "f{function}({k0}, {k1}, {x}, &{items:?})")
    }
}

/// The value of the `promote` setting.
impl fmt::Display for Promote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::None => "none",
        })
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::K0 => "k0",
            Self::K1 => "k1",
            Self::X => "x",
            Self::Item => "item",
            Self::Kept => "kept",
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Of(variable) => write!(f, "{variable}"),
            Self::Literal(number) => write!(f, "{number}"),
            Self::Other(variable) => write!(f, "({variable} + 1) % 2"),
            Self::Parity(variable) => write!(f, "{variable} % 2"),
            Self::NoneForZero(variable) => {
                write!(f, "if {variable} == 0 {{ None }} else {{ Some({variable}) }}")
            }
            Self::Token(variable) => write!(f, "Token::of({variable})"),
            Self::Derived(idiom, [key, other]) => {
                let expression = idiom.expression.replace("$KEY", &key.to_string());
                f.write_str(&expression.replace("$OTHER", &other.to_string()))
            }
        }
    }
}
