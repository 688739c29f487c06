//! SQL that a body reaches past its `Tx`.

use super::{denying, marked, places};
use crate::support::Outcome;

/// `Accounts` reads `account` on its own pool. `Cache` has methods of the same names, and no SQL.
const TYPES: &str = r#"
    pub struct Accounts { pool: PgPool }
    impl Accounts {
        pub fn new(pool: &PgPool) -> Self { Self { pool: pool.clone() } }
        pub async fn get(&self, id: i32) -> Result<i32> { query_scalar(READ).bind(id).fetch_one(&self.pool).await }
        pub async fn len(&self) -> Result<i64> { query_scalar("SELECT count(*) FROM account").fetch_one(&self.pool).await }
        pub async fn save(&self, db: &PgPool) -> Result<()> { set_balance(db, 1, 0).await }
    }
    pub struct Cache;
    impl Cache {
        pub async fn get(&self, id: i32) -> Result<i32> { Ok(0) }
        pub async fn save(&self, tx: &mut Tx<'_>) -> Result<()> { set_balance(&mut *tx, 1, 0).await }
    }
    pub struct App { accounts: Accounts, cache: Cache, remote: redis::Client }
    async fn peek(pool: &PgPool) -> Result<i32> { query_scalar(READ).bind(1).fetch_one(pool).await }
"#;

/// The plan of a function with these parameters and this code, under `unmanaged = "allow"`, and the
/// place of that code.
fn plan(parameters: &str, code: &str, items: &str) -> (Outcome, Vec<String>) {
    let source = format!(
        "{TYPES}{items}
        #[transaction]
        pub async fn body(tx: &mut Tx<'_>, pool: &PgPool, {parameters}) -> Result<()> {{
            {code}; // code
            set_balance(&mut *tx, 1, 0).await
        }}"
    );
    (denying(&source).allowing_unmanaged().plan(), marked(&source, "// code"))
}

#[track_caller]
fn is_refused(parameters: &str, code: &str, items: &str) {
    let (outcome, place) = plan(parameters, code, items);
    let saying = "`account` outside this function's transaction";
    assert_eq!(places(&outcome.errors, saying), place, "{code}\n{}", outcome.warnings);
}

#[track_caller]
fn builds_quietly(parameters: &str, code: &str, items: &str) {
    let (outcome, _) = plan(parameters, code, items);
    assert_eq!(outcome.errors + &outcome.warnings, "", "{code}");
}

#[test]
fn a_method_on_the_pool_is_found_through_fields_aliases_and_wrappers() {
    let shared = "type Shared<T> = std::sync::Arc<T>;";
    is_refused("app: &Shared<App>", "app.accounts.get(1).map_ok(|b| b).await?", shared);
    is_refused("State(app): State<App>", "let later = app.accounts.get(1)", "");
    is_refused("app: &App", "let App { accounts, .. } = app; let later = accounts.len()", "");
    is_refused("app: &Mutex<App>", "let later = app.lock().await.accounts.get(1).boxed()", "");
    let generic = "pub struct Layer<T> { inner: T }";
    is_refused("layer: &Layer<Accounts>", "let later = layer.inner.get(1)", generic);
}

#[test]
fn a_method_on_the_pool_is_found_through_deref() {
    let items = "pub struct Handle(Arc<Accounts>);
        impl std::ops::Deref for Handle { type Target = Accounts; fn deref(&self) -> &Accounts { &self.0 } }";
    is_refused("handle: &Handle", "let later = handle.get(1)", items);
}

#[test]
fn a_method_on_the_pool_is_found_behind_what_a_derive_makes() {
    is_refused(
        "handle: &Handle",
        "keep(handle.get(1))",
        "#[derive(Deref)] struct Handle(Accounts);",
    );
    is_refused("app: State<App>", "keep(app.accounts().get(1))", "");
    builds_quietly("app: State<App>", "app.cache().get(1).await?", "");
    let shards = "#[derive(IntoIterator)] struct Shards(Vec<Accounts>);";
    is_refused("shards: Shards", "for shard in shards { keep(shard.get(1)); }", shards);
}

#[test]
fn a_method_on_the_pool_is_found_on_what_comes_out_of_a_collection() {
    is_refused("all: &VecDeque<Accounts>", "for one in all { one.get(1).await?; }", "");
    is_refused("all: &[Accounts]", "let all: Vec<_> = all.iter().map(|a| a.get(1)).collect()", "");
    is_refused("all: &HashMap<i32, Accounts>", "let later = all[&1].get(1)", "");
    is_refused("one: Option<&Accounts>", "if let Some(one) = one { keep(one.get(1)); }", "");
    is_refused("pair: (i32, &Accounts)", "keep(pair.1.get(pair.0))", "");
    is_refused("a: &Accounts", "let mut all = Vec::new(); all.push(a); keep(all[0].get(1))", "");
    let store = "pub enum Store { Sql(Accounts), Memory }";
    is_refused("s: &Store", "match s { Store::Sql(a) => keep(a.get(1)), _ => {} }", store);
}

#[test]
fn a_method_on_the_pool_is_found_on_a_result_or_a_static() {
    is_refused("", "keep(Accounts::new(pool).get(1))", "");
    is_refused("", "keep(Accounts { pool: pool.clone() }.get(1))", "");
    let items = "static ALL: OnceLock<Accounts> = OnceLock::new();";
    is_refused("", "keep(ALL.get().unwrap().get(1))", items);
    is_refused("context: &Context", "keep(context.data::<Accounts>()?.get(1))", "");
}

#[test]
fn a_method_on_the_pool_is_found_through_a_trait() {
    let items = "pub trait Ledger { async fn total(&self) -> Result<i32>; fn soon(&self) -> impl Future { self.total() } }
        impl Ledger for Accounts { async fn total(&self) -> Result<i32> { peek(&self.pool).await } }
        pub struct Service<L> { ledger: L }";
    is_refused("ledger: &dyn Ledger", "keep(ledger.total())", items);
    is_refused("service: &Service<impl Ledger>", "keep(service.ledger.total())", items);
    is_refused("accounts: &Accounts", "keep(accounts.soon())", items);
    is_refused("accounts: &Accounts", "<Accounts as Ledger>::total(accounts).await?", items);
    let extension = "trait Total { async fn total(&self) -> Result<i32>; }
        impl Total for PgPool { async fn total(&self) -> Result<i32> { peek(self).await } }";
    is_refused("", "pool.total().await?", extension);
}

#[test]
fn a_function_on_the_pool_is_found_by_any_mention() {
    is_refused("", "let read = peek; keep(read)", "");
    is_refused("all: &[Accounts]", "keep(all.iter().map(Accounts::len))", "");
    is_refused("", "use self::peek as look; other::later! { look(pool) }", "");
    is_refused("", "keep(soon(pool))", "fn soon(pool: &PgPool) -> impl Future { peek(pool) }");
    is_refused("", "(JOBS[0])(pool).await?", "const JOBS: [Job; 1] = [|p| Box::pin(peek(p))];");
}

#[test]
fn a_closure_in_a_field_is_found_where_the_field_is_used() {
    let items = "type Reader = Arc<dyn Fn(PgPool, i32) -> BoxFuture<'static, Result<i32>>>;
        pub struct Hooks { read: Reader, clock: fn() -> u64 }
        pub fn hooks() -> Hooks { Hooks { clock: now, read: Arc::new(|pool, id| Box::pin(async move { peek(&pool).await })) } }";
    is_refused("hooks: &Hooks", "(hooks.read)(pool.clone(), 1).await?", items);
    builds_quietly("hooks: &Hooks", "(hooks.clock)()", items);
}

#[test]
fn a_query_that_the_evaluator_loses_is_refused() {
    is_refused(
        "",
        "[1].into_iter().fold(query(READ), |q, id| q.bind(id)).fetch_one(pool).await?",
        "",
    );
    is_refused("", "tokio::select! { b = query(READ).bind(1).fetch_one(pool) => b?, }", "");
    is_refused("", "let sql = READ; tokio::select! { b = pool.fetch_one(sql) => b?, }", "");
    is_refused("", "pool.copy_out_raw(\"COPY account TO STDOUT\").await?", "");
    is_refused("sql: &str", "tokio::select! { b = query(sql).fetch_one(pool) => b?, }", "");
}

#[test]
fn the_same_text_on_the_tx_does_not_excuse_it_on_the_pool() {
    let both =
        "query(READ).fetch_one(&mut *tx).await?; tokio::select! { _ = pool.fetch_one(READ) => {} }";
    is_refused("", both, "");
    let made = "fn read() -> Query<'static, Postgres, PgArguments> { query(READ) }";
    let both =
        "read().fetch_one(&mut *tx).await?; tokio::select! { _ = read().fetch_one(pool) => {} }";
    is_refused("", both, made);
    is_refused("", "tokio::select! { _ = set_balance(pool, 1, 0) => {} }", "");
}

#[test]
fn a_helper_that_gets_the_tx_is_checked_as_the_body_is() {
    let helper = "async fn both(tx: &mut Tx<'_>, pool: &PgPool) -> Result<()> {
        set_balance(&mut *tx, 1, 0).await?;
        tokio::select! { done = set_balance(pool, 2, 0) => done }
    }";
    is_refused("", "both(tx, pool).await?", helper);
}

#[test]
fn a_function_or_method_that_a_macro_makes_is_found() {
    let getter = "macro_rules! getter { ($name:ident, $sql:expr) => {
        pub async fn $name(pool: &PgPool) -> Result<i32> { sqlx::query_scalar($sql).fetch_one(pool).await } } }";
    is_refused("", "total(pool).await?", &format!("{getter} getter!(total, READ);"));
    let module = format!("{getter} mod sums {{ getter!(total, \"SELECT 1 FROM account\"); }}");
    is_refused("", "keep(sums::total(pool))", &module);
    let method = "macro_rules! store { ($name:ident, $sql:literal) => { pub struct $name(PgPool);
        impl $name { pub async fn load(&self) { sqlx::query($sql).fetch_all(&self.0).await; } } } }
        store!(Balances, \"SELECT balance FROM account\"); store!(Notes, \"SELECT body FROM note\");";
    is_refused("balances: &Balances", "balances.load().await", method);
    builds_quietly("notes: &Notes", "notes.load().await", method);
}

#[test]
fn a_function_whose_name_a_macro_pastes_together_is_found() {
    let items = "macro_rules! getter { ($row:ident, $sql:expr) => { paste::paste! {
        async fn [<get_ $row:snake>](pool: &PgPool) { query($sql).fetch_one(pool).await; } } } }
        getter!(FirstAccount, READ);";
    is_refused("", "get_first_account(pool).await", items);
}

#[test]
fn a_method_that_a_macro_calls_on_its_argument_is_found() {
    let items = "macro_rules! first { ($store:expr) => { $store.get(1) } }
        macro_rules! call { ($store:expr, $method:ident) => { $store.$method(1).await } }";
    is_refused("accounts: &Accounts", "keep(first!(accounts))", items);
    is_refused("accounts: &Accounts", "call!(accounts, get)?", items);
    builds_quietly("cache: &Cache", "call!(cache, get)?", items);
}

#[test]
fn awaiting_a_value_runs_its_into_future() {
    let items = "struct Peek(PgPool); impl IntoFuture for Peek {
        fn into_future(self) -> Self::IntoFuture { Box::pin(async move { peek(&self.0).await }) } }";
    is_refused("", "Peek(pool.clone()).await?", items);
}

#[test]
fn a_method_on_the_pool_is_found_through_an_associated_type() {
    let items = "trait Has { type Store; fn store(&self) -> &Self::Store; }
        impl Has for App { type Store = Accounts; fn store(&self) -> &Self::Store { &self.accounts } }";
    is_refused("app: &impl Has", "keep(app.store().get(1))", items);
}

#[test]
fn a_transaction_function_that_is_called_on_the_pool_is_refused() {
    let items = "pub struct Bank; impl Bank { #[transaction] pub async fn zero(&self, tx: &mut Tx<'_>) -> Result<()> {
        set_balance(&mut *tx, 1, 0).await } }";
    is_refused("banks: &[Bank]", "let later = banks[0].zero(pool); later.await?", items);
    is_refused("", "tokio::select! { _ = add_interest(pool, 1) => {} }", "");
    builds_quietly("banks: &[Bank]", "banks[0].zero(&mut *tx).await?", items);
}

#[test]
fn a_method_of_a_collection_is_not_that_of_its_elements() {
    builds_quietly("all: &Vec<Accounts>", "keep(all.get(0)); keep(all.len())", "");
    builds_quietly("all: Arc<HashMap<i32, Accounts>>", "keep(all.get(&1))", "");
    builds_quietly("all: &Mutex<Vec<Accounts>>", "all.lock().unwrap().get(0).unwrap()", "");
    builds_quietly("", "let row = query(READ).fetch_one(&mut *tx).await?; keep(row.get(0))", "");
}

#[test]
fn the_receivers_type_tells_methods_of_one_name_apart() {
    builds_quietly("app: &App", "app.cache.get(1).await?; app.remote.get(1).await?", "");
    builds_quietly("app: &App", "app.cache.save(tx).await?", "");
    builds_quietly("all: &[Cache]", "for cache in all { cache.get(1).await?; }", "");
    builds_quietly("accounts: &Accounts", "let accounts = Cache; accounts.get(1).await?", "");
    let either = "pub enum Store { Sql { inner: Accounts }, Memory { inner: Cache } }";
    builds_quietly(
        "s: &Store",
        "if let Store::Memory { inner } = s { inner.get(1).await?; }",
        either,
    );
    let twin =
        "mod memory { pub struct Accounts; impl Accounts { pub async fn get(&self, id: i32) {} } }";
    builds_quietly("accounts: &memory::Accounts", "accounts.get(1).await", twin);
}

#[test]
fn the_number_of_arguments_tells_methods_of_one_name_apart() {
    builds_quietly("", "other::client!().get(1, 2).await?", "");
}

#[test]
fn a_match_by_name_alone_is_a_warning_that_names_the_guess() {
    let (outcome, place) = plan("", "keep(other::client!().get(1))", "");
    assert_eq!(outcome.errors, "");
    assert_eq!(places(&outcome.warnings, "which is a guess from its name"), place);
    assert!(outcome.warnings.contains(&format!("if `get` at {} is the one at", place[0])));
}

#[test]
fn sql_on_a_table_that_nothing_changes_may_use_the_pool() {
    let code = "tokio::select! { _ = query(\"SELECT percent FROM rate\").fetch_one(pool) => {} }";
    builds_quietly("", code, "");
    let run = "async fn run(pool: impl PgExecutor<'_>, sql: &'static str) { query(sql).execute(pool).await; }";
    builds_quietly("", "run(pool, \"DELETE FROM note\").await", run);
}

#[test]
fn text_that_reaches_the_tx_by_a_detour_is_in_the_plan() {
    let sql =
        "fn sql(all: bool) -> &'static str { if all { \"DELETE FROM account\" } else { READ } }";
    builds_quietly("all: bool", "query(sql(all)).execute(&mut *tx).await?", sql);
    builds_quietly("", "let sql = READ; let q = query(sql); q.fetch_one(&mut *tx).await?", "");
    builds_quietly("", "tx.execute(\"DELETE FROM account\").await?", "");
    let format = "let sql = format!(\"{READ} FOR UPDATE\"); query(AssertSqlSafe(sql)).execute(&mut *tx).await?";
    builds_quietly("", format, "");
}

#[test]
fn the_pieces_of_a_statement_with_a_declared_template_are_trusted() {
    let source = r#"
        fn filter(builder: &mut QueryBuilder<Postgres>) { builder.push(" AND id IN (SELECT id FROM account)"); }
        #[transaction(template = "R[*: account{id, balance}]")]
        pub async fn search(tx: &mut Tx<'_>) -> Result<()> {
            let mut builder = QueryBuilder::new("SELECT balance FROM account WHERE true");
            filter(&mut builder);
            builder.build().fetch_all(&mut *tx).await?;
            Ok(())
        }"#;
    let outcome = denying(source).plan();
    assert_eq!(outcome.errors + &outcome.warnings, "");
}
