//! Every piece of Rust that the generator knows, each tried for certain and not only by chance.

use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::application::Variable::{K0, K1, X};
use repmila_guarantee_tests::application::{
    Application, Block, Call, Callee, Fetch, Helper, Invocation, Promote, Returns, Route,
    Statement, Step, Value,
};
use repmila_guarantee_tests::campaign::Campaign;
use repmila_guarantee_tests::compiled::{Sample, compile};
use repmila_guarantee_tests::generate::{idioms, routes};
use repmila_guarantee_tests::planned::Planned;
use repmila_guarantee_tests::trial::Scenario;

fn application(functions: Vec<Block>, helpers: Vec<Helper>) -> Application {
    Application {
        schema: "CREATE TABLE t (id int PRIMARY KEY, a int NOT NULL);\n".to_owned(),
        tables: vec!["t".to_owned()],
        functions,
        helpers,
        promote: Promote::None,
    }
}

/// Calls each function with each of `xs`, and with each pair of keys.
fn scenario(functions: usize, xs: &[i32], pairs: &[[i32; 2]]) -> Scenario {
    let mut calls = Vec::new();
    for function in 0..functions {
        for &x in xs {
            calls.extend(pairs.iter().map(|&keys| Call { function, keys, x, items: Vec::new() }));
        }
    }
    Scenario { rows: vec!["INSERT INTO t VALUES (0, 10), (1, 20);".to_owned()], calls }
}

/// An update after which the row shows its place among all updates, and the value of `k1`.
fn mark(key: Value) -> Step {
    let sql = "UPDATE t SET a = (a * 3 + $2 + 1) % 1009 WHERE id = $1".to_owned();
    Step::Send(
        Statement { sql, binds: vec![key, Value::Of(K1)] },
        Fetch::Execute,
        Default::default(),
    )
}

/// A read of the row `k0`. Each `number` gives another text.
fn read(number: usize) -> Step {
    let sql = format!("SELECT a + {number} FROM t WHERE id = $1");
    Step::Send(Statement { sql, binds: vec![Value::Of(K0)] }, Fetch::One, Default::default())
}

fn helper(route: &'static Route, body: impl Fn(usize) -> Block) -> Helper {
    Helper { route, bodies: (0..route.bodies()).map(body).collect(), returns: Returns::FUNCTION }
}

fn call(helper: usize) -> Step {
    let keys = [Value::Of(K0), Value::Of(K1)];
    Step::Call(Invocation { callee: Callee::Helper(helper), keys, into: X }, Default::default())
}

/// Two calls with opposite keys each update one row, and then read the other or their own. If the
/// build takes the other row for the same one, that is write skew at READ COMMITTED.
async fn faults_of(applications: impl Iterator<Item = Application>) -> Result<Vec<String>> {
    let mut campaign = Campaign::new(None).await?;
    let mut faults = Vec::new();
    for application in applications {
        let planned = match Planned::new(&application)? {
            Ok(planned) => planned,
            Err(refusal) => {
                faults.push(format!("{}\n{}", refusal.0, application.source()));
                continue;
            }
        };
        campaign.stage.install(&application).await?;
        for x in [0, 1] {
            let scenario = scenario(1, &[x], &[[0, 1], [1, 0]]);
            let levels = planned.levels();
            let found = campaign.explore(&application, &planned, &levels, &scenario, Vec::new());
            faults.extend(found.await?.map(|finding| finding.to_string()));
        }
    }
    Ok(faults)
}

#[tokio::test]
async fn no_idiom_hides_a_change_of_key_from_the_build() -> Result<()> {
    let applications = idioms().map(|idiom| {
        let rekey = Step::Shadow(K0, Value::Derived(idiom, [K0, K1]));
        application(vec![vec![mark(Value::Of(K0)), rekey, read(0)]], Vec::new())
    });
    let faults = faults_of(applications).await?;
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    Ok(())
}

#[tokio::test]
async fn the_build_follows_every_route_to_the_body_that_runs() -> Result<()> {
    let applications = routes().map(|route| {
        let helper = helper(route, |body| vec![read(body)]);
        application(vec![vec![mark(Value::Of(K0)), call(0)]], vec![helper])
    });
    let faults = faults_of(applications).await?;
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    Ok(())
}

#[test]
fn every_idiom_and_route_does_when_compiled_what_the_interpreter_does() -> Result<()> {
    let helpers: Vec<_> =
        routes().map(|route| helper(route, |body| vec![mark(Value::Of(K0)), read(body)])).collect();
    let use_idioms = idioms().map(|idiom| mark(Value::Derived(idiom, [K0, K1]))).collect();
    let use_routes = (0..helpers.len()).map(call).collect();
    let sample = Sample {
        name: "all".to_owned(),
        application: application(vec![use_idioms, use_routes], helpers),
        scenario: scenario(2, &[0, 1], &[[0, 1], [1, 0], [1, 1]]),
    };
    let programs = compile("catalogue", std::slice::from_ref(&sample))?;
    sample.check_interpreter(&programs[0])
}
