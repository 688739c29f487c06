//! The part of the runner's source that depends on the applications.

use crate::application::SQLX_IMPORTS;
use crate::{Application, Result};

/// `src/applications/mod.rs`, which hands a request to the module of that name.
pub(super) fn index(modules: &[&str]) -> String {
    let mut declarations = String::new();
    let mut arms = String::new();
    for module in modules {
        declarations += &format!("pub mod {module};\n");
        arms += &format!("\"{module}\" => Box::pin({module}::run(request, pool)).await,\n");
    }
    format!(
        "{declarations}\
         pub async fn run(name: &str, request: crate::Request, pool: &sqlx::PgPool) -> String {{\n\
         match name {{\n{arms}_ => panic!(\"no such application\"),\n}}\n}}\n"
    )
}

/// The module for one application. It holds a copy of the source on plain sqlx, and calls the
/// crate named `planned` if there is one.
pub(super) fn module(
    application: &Application,
    name: &str,
    planned: Option<&str>,
) -> Result<String> {
    let mut plain_arms = String::new();
    let mut planned_arms = String::new();
    for (number, call) in application.calls.iter().enumerate() {
        let split = call.split_once('(');
        let (function, arguments) = split.ok_or_else(|| format!("`{call}` is not a call"))?;
        plain_arms += &format!(
            "{number} => {{\n\
             let mut tx = pool.begin().await.unwrap();\n\
             let result = {function}(&mut *tx, {arguments}.await;\n\
             crate::show(crate::finish(tx, result).await)\n}}\n"
        );
        planned_arms += &format!("{number} => crate::show({function}(pool, {arguments}.await),\n");
    }

    let source =
        application.source.replace("crate::", &format!("crate::applications::{name}::plain::"));
    let mut text = format!(
        "pub mod plain {{\n\
         use plain_attribute::transaction; {SQLX_IMPORTS}\n\
         type Tx<'a> = sqlx::PgConnection;\n\
         {source}\n{}}}\n",
        dispatcher(&plain_arms)
    );
    let mut requests = "Plain(call) => plain::numbered_call(pool, call).await,\n".to_owned();
    if let Some(krate) = planned {
        text += &format!("mod planned {{\nuse {krate}::*;\n{}}}\n", dispatcher(&planned_arms));
        requests += "Planned(call) => planned::numbered_call(pool, call).await,\n";
        requests +=
            &format!("Verify => crate::verify(pool, {krate}::analysed_workload()).await,\n");
    }
    text += &format!(
        "pub async fn run(request: crate::Request, pool: &sqlx::PgPool) -> String {{\n\
         use crate::Request::*;\n\
         match request {{\n{requests}_ => panic!(\"the build stopped\"),\n}}\n}}\n"
    );
    Ok(text)
}

fn dispatcher(arms: &str) -> String {
    format!(
        "pub async fn numbered_call(pool: &sqlx::PgPool, call_number: usize) -> String {{\n\
         match call_number {{\n{arms}_ => panic!(\"no such call\"),\n}}\n}}\n"
    )
}
