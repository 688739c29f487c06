//! Writes the bodies of functions and helpers.

use fastrand::Rng;

use super::schema::{Schema, Table};
use super::writer::{Shape, Writer, Yield};
use super::{chance, changes, pick, reads};
use crate::application::Variable::{Item, K0, K1, X};
use crate::application::{
    Application, Block, Count, Exit, Fetch, Helper, Promote, Statement, Step, Value,
};

/// Writes a few steps that belong together.
pub type Passage = fn(&mut Author) -> Block;

/// An application in the making. A feature changes its schema, and adds to its shapes and passages.
pub struct Author {
    pub rng: Rng,
    pub schema: Schema,
    /// The kinds of statement that this application has. With every kind, it would be all at
    /// SERIALIZABLE, where few mistakes show.
    pub shapes: Vec<Shape>,
    pub passages: Vec<Passage>,
    /// The steps with which every transaction function starts.
    pub prologue: Block,
    /// The bodies of the functions that a scene has written, without the prologue.
    pub scene: Vec<Block>,
    /// The `promote` setting, where a scene has chosen it.
    pub promote: Option<Promote>,
    /// The transaction functions that are finished.
    pub functions: Vec<Block>,
    pub helpers: Vec<Helper>,
    /// The percentage of statements that insist on their row, which is what earns low levels.
    strict: u8,
    /// The statements that the function may still have.
    budget: u8,
    /// Against one of each other choice, how often a statement goes by `k0`, and uses the column `a`.
    /// The higher it is, the more surely statements meet.
    agreement: usize,
    place: Place,
}

/// Where the next step goes.
#[derive(Clone, Copy, Default)]
struct Place {
    in_loop: bool,
    /// How many helpers lie between the transaction function and the step.
    depth: u8,
}

impl Author {
    pub fn new(mut rng: Rng) -> Self {
        Self {
            schema: Schema::new(&mut rng),
            strict: pick(&mut rng, &[20, 50, 90]),
            rng,
            shapes: Vec::new(),
            passages: Vec::new(),
            prologue: Block::new(),
            scene: Vec::new(),
            promote: None,
            functions: Vec::new(),
            helpers: Vec::new(),
            budget: 0,
            agreement: 3,
            place: Place::default(),
        }
    }

    /// Writes two to four functions of any steps, or one beside those of a scene.
    pub fn write_freely(mut self) -> (Application, Schema) {
        self.add_plain_shapes();
        let count = if self.scene.is_empty() { self.pick(&[2, 2, 2, 3, 3, 4]) } else { 1 };
        for _ in 0..count {
            self.budget = self.pick(&[1, 1, 2, 2, 2, 2, 3, 3, 4]);
            let mut body = Block::new();
            while self.budget > 0 {
                body.extend(self.steps());
            }
            self.add_function(body);
        }
        let promote = self.pick(&[Promote::Auto, Promote::None]);
        self.finish(promote)
    }

    /// Writes a function for each passage and shape that features have added, and one rival. Little
    /// else raises their levels, so a mistake about the feature is not covered up.
    pub fn write_duel(mut self) -> (Application, Schema) {
        self.agreement = 15;
        let own_shapes = self.shapes.clone();
        self.shapes.extend([reads::by_key, changes::update]);
        for passage in self.passages.clone() {
            self.budget = 1;
            let body = passage(&mut self);
            self.add_function(body);
        }
        let focus = self.focus();
        for shape in own_shapes {
            let table = if self.chance(50) { focus.clone() } else { self.table() };
            let mut body = vec![self.send(shape, &table)];
            if self.chance(60) {
                let position = self.rng.usize(..2);
                body.insert(position, self.any_statement());
            }
            self.add_function(body);
        }
        if self.functions.is_empty() {
            let body = vec![self.any_statement(), self.any_statement()];
            self.add_function(body);
        }
        // The rival writes a row of each table, so it meets the others wherever they read or write.
        let mut tables = self.schema.tables.clone();
        if tables.len() == 1 {
            tables.push(focus);
        }
        self.rng.shuffle(&mut tables);
        let mut rival = Block::new();
        for table in &tables {
            if !rival.is_empty() && self.chance(50) {
                rival.push(Step::Shadow(K0, Value::Of(K1)));
            }
            rival.push(self.send_unchecked(changes::update, table));
        }
        self.add_function(rival);
        // A promotion makes most small applications safe whatever the analysis believes.
        let promote = self.pick(&[Promote::Auto, Promote::None, Promote::None, Promote::None]);
        self.finish(promote)
    }

    /// Writes nothing but the functions of a scene.
    pub fn write_scene(mut self) -> (Application, Schema) {
        let promote = self.pick(&[Promote::Auto, Promote::None, Promote::None]);
        self.finish(promote)
    }

    fn add_function(&mut self, body: Block) {
        self.functions.push([self.prologue.clone(), body].concat());
    }

    fn finish(mut self, promote: Promote) -> (Application, Schema) {
        for body in std::mem::take(&mut self.scene) {
            self.add_function(body);
        }
        let application = Application {
            schema: self.schema.migration(),
            tables: self.schema.table_names(),
            promote: self.promote.unwrap_or(promote),
            functions: self.functions,
            helpers: self.helpers,
        };
        (application, self.schema)
    }

    fn add_plain_shapes(&mut self) {
        let has_features = !self.shapes.is_empty() || !self.passages.is_empty();
        let count = if has_features { self.rng.u8(0..=1) } else { self.rng.u8(1..=4) };
        let all = [reads::ALL.as_slice(), &changes::ALL].concat();
        for _ in 0..count {
            let shape = self.pick(&all);
            self.shapes.push(shape);
        }
        self.shapes.push(changes::update);
        for shape in [reads::by_key, reads::lock, changes::update] {
            if self.chance(60) {
                self.shapes.push(shape);
            }
        }
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        chance(&mut self.rng, percent)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        pick(&mut self.rng, choices)
    }

    /// Adds one of these shapes to the application.
    pub fn add_one_of(&mut self, shapes: &[Shape]) {
        let shape = self.pick(shapes);
        self.shapes.push(shape);
    }

    /// The table that features are added to.
    pub fn focus(&mut self) -> Table {
        self.schema.focus().clone()
    }

    pub fn table(&mut self) -> Table {
        self.schema.draw(&mut self.rng).clone()
    }

    /// A key for an argument or a parameter.
    pub fn key(&mut self) -> Value {
        let keys = self.keys();
        self.pick(&keys)
    }

    fn keys(&self) -> Vec<Value> {
        let mut keys = vec![Value::Of(K0); self.agreement * 2 + 1];
        keys.extend([Value::Of(K1), Value::Of(K1), Value::Other(K0)]);
        if self.place.in_loop {
            keys.extend([Value::Of(Item); 12]);
        }
        keys
    }

    /// Counts one statement against the function's size.
    pub fn spend(&mut self) {
        self.budget = self.budget.saturating_sub(1);
    }

    /// The body of a helper, which has at least one statement and may call further helpers.
    pub fn helper_body(&mut self) -> Block {
        let caller = self.place;
        self.place = Place { in_loop: false, depth: caller.depth + 1 };
        let mut body = Block::new();
        if self.place.depth < 3 && self.chance(40) {
            body.extend(self.steps());
        }
        if body.is_empty() || self.budget > 0 {
            let focus = self.focus();
            body.push(if self.chance(40) {
                self.send(reads::by_key, &focus)
            } else {
                self.any_statement()
            });
        }
        self.place = caller;
        body
    }

    fn block(&mut self) -> Block {
        let mut block = Block::new();
        while self.budget > 0 && self.chance(if block.is_empty() { 70 } else { 30 }) {
            block.extend(self.steps());
        }
        block
    }

    fn loop_body(&mut self) -> Block {
        let outside = self.place;
        self.place.in_loop = true;
        let body = self.block();
        self.place = outside;
        body
    }

    pub fn branches(&mut self) -> [Block; 2] {
        let exits: &[_] = if self.place.in_loop {
            &[Exit::Return, Exit::RollBack, Exit::Break, Exit::Continue]
        } else {
            &[Exit::Return, Exit::RollBack]
        };
        let first = self.block();
        let second =
            if self.chance(50) { self.block() } else { vec![Step::Exit(self.pick(exits))] };
        if self.chance(25) { [second, first] } else { [first, second] }
    }

    fn steps(&mut self) -> Block {
        if !self.passages.is_empty() && self.chance(45) {
            let passage = pick(&mut self.rng, &self.passages);
            return passage(self);
        }
        let key = self.pick(&[K0, K0, K1]);
        let new = self.pick(&[Value::Other(key), Value::Parity(X), Value::Of(K0), Value::Of(K1)]);
        let step = match self.rng.u8(..100) {
            0..4 => Step::Assign(key, new),
            4..7 => Step::Shadow(key, new),
            7..19 => Step::If(Value::Parity(self.pick(&[X, X, K1])), self.branches()),
            19..25 if !self.place.in_loop => Step::For(self.loop_body()),
            _ => self.any_statement(),
        };
        vec![step]
    }

    pub fn any_shape(&mut self) -> Shape {
        pick(&mut self.rng, &self.shapes)
    }

    fn any_statement(&mut self) -> Step {
        let shape = self.any_shape();
        let table = self.table();
        self.send(shape, &table)
    }

    /// Puts a lock or an update of a row before `middle`, and a read of the same table after it.
    /// The read is safe at READ COMMITTED only if `middle` leaves `k0` as it was.
    pub fn between_hold_and_read(&mut self, middle: Step) -> Block {
        let table = self.table();
        vec![self.hold(&table), middle, self.send(reads::by_key, &table)]
    }

    /// A lock or an update of one row.
    pub fn hold(&mut self, table: &Table) -> Step {
        let shape =
            self.pick::<Shape>(&[reads::lock, changes::update, changes::update, changes::update]);
        let (statement, yields) = self.write(shape, table);
        let fetch = if yields == Yield::Row { Fetch::One } else { Fetch::Execute };
        Step::Send(statement, fetch, Default::default())
    }

    pub fn send(&mut self, shape: Shape, table: &Table) -> Step {
        let (statement, yields) = self.write(shape, table);
        self.receive(statement, yields)
    }

    /// Sends a statement on one row, and fails unless it finds the row.
    pub fn send_insisting(&mut self, shape: Shape, table: &Table) -> Step {
        let (mut statement, yields) = self.write(shape, table);
        if yields == Yield::ChangedRow {
            statement.sql += " RETURNING a";
        }
        Step::Send(statement, Fetch::One, Default::default())
    }

    /// Sends a statement, and goes on whether or not it finds a row.
    pub fn send_unchecked(&mut self, shape: Shape, table: &Table) -> Step {
        let (statement, yields) = self.write(shape, table);
        let fetch =
            if matches!(yields, Yield::Row | Yield::Keys) { Fetch::All } else { Fetch::Execute };
        Step::Send(statement, fetch, Default::default())
    }

    pub fn write(&mut self, shape: Shape, table: &Table) -> (Statement, Yield) {
        self.spend();
        let keys = self.keys();
        let mut columns = vec!["a"; self.agreement];
        columns.push("b");
        let mut writer = Writer {
            rng: &mut self.rng,
            schema: &self.schema,
            keys: &keys,
            columns: &columns,
            binds: Vec::new(),
        };
        let (sql, yields) = shape(&mut writer, table);
        (Statement { sql, binds: writer.binds }, yields)
    }

    /// Chooses how the statement's result is taken, and what depends on it.
    pub fn receive(&mut self, mut statement: Statement, yields: Yield) -> Step {
        let count = self.pick(&[Count::Zero, Count::Positive, Count::One, Count::NotOne]);
        let affected = Fetch::Affected(count);
        let strict = self.chance(self.strict);
        let choices: &[_] = match yields {
            Yield::Row if strict => &[Fetch::One, Fetch::One, Fetch::OkOr],
            Yield::Row => &[Fetch::LetElse, Fetch::Match, Fetch::IsNone, Fetch::All],
            Yield::Keys => &[Fetch::All, Fetch::Each],
            Yield::ChangedRow if strict => &[Fetch::One, Fetch::OkOr, affected],
            Yield::ChangedRow => &[Fetch::Execute, Fetch::Execute, affected, Fetch::Match],
            Yield::ChangedRows => &[Fetch::Execute, affected, Fetch::All],
            Yield::Count => &[Fetch::Execute, affected],
        };
        let fetch = self.pick(choices);
        let wants_rows = fetch != Fetch::Execute && fetch != affected;
        if wants_rows && matches!(yields, Yield::ChangedRow | Yield::ChangedRows) {
            statement.sql += " RETURNING a";
        }
        let blocks = match fetch {
            Fetch::Affected(_) if strict => [Vec::new(), vec![Step::Exit(Exit::RollBack)]],
            Fetch::Match | Fetch::IsNone | Fetch::Affected(_) => self.branches(),
            Fetch::Each => [self.loop_body(), Vec::new()],
            _ => Default::default(),
        };
        Step::Send(statement, fetch, blocks)
    }
}
