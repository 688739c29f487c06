//! The pooler that other tests rely on really moves a client between server connections.

use repmila_test_postgres::{Cluster, Durability, Pooler};
use sqlx::{Connection, PgConnection, Row};

async fn backend(client: &mut PgConnection) -> i32 {
    sqlx::raw_sql("SELECT pg_backend_pid()").fetch_one(client).await.unwrap().get(0)
}

#[tokio::test]
async fn a_client_keeps_its_server_connection_only_within_a_transaction() {
    let cluster = Cluster::on_socket(Durability::Off).unwrap();
    let database = cluster.database().await.unwrap();
    let pooler = Pooler::start(&database, 2).unwrap();
    let mut first = PgConnection::connect(&pooler.url()).await.unwrap();
    let mut second = PgConnection::connect_with(&pooler.options()).await.unwrap();

    let mut transaction = first.begin().await.unwrap();
    let held = backend(&mut transaction).await;
    assert_ne!(backend(&mut second).await, held);
    assert_eq!(backend(&mut transaction).await, held);
    transaction.commit().await.unwrap();

    assert_ne!(backend(&mut first).await, backend(&mut first).await);
}

#[tokio::test]
async fn a_dropped_pooler_ends_its_clients_and_removes_its_folder() {
    let cluster = Cluster::on_socket(Durability::Off).unwrap();
    let database = cluster.database().await.unwrap();
    let pooler = Pooler::start(&database, 1).unwrap();
    let options = pooler.options();
    let mut client = PgConnection::connect_with(&options).await.unwrap();
    drop(pooler);
    assert!(client.ping().await.is_err());
    assert!(!options.get_socket().unwrap().exists());
}
