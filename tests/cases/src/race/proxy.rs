//! A proxy that holds each statement of a client until it is told to let it through.

use std::collections::HashMap;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread;

use tempfile::TempDir;

use crate::database::Address;

/// A statement that has not reached the server. Dropping this value lets it through.
pub(super) struct Held {
    pub sql: String,
    _release: Sender<()>,
}

pub(super) struct Proxy {
    folder: TempDir,
    socket: PathBuf,
    closing: Arc<AtomicBool>,
}

impl Proxy {
    /// Listens in a folder of its own, under the server's port number.
    pub fn start(
        server: &Address,
        on_statement: impl Fn(Held) + Clone + Send + 'static,
    ) -> io::Result<Self> {
        let folder = TempDir::with_prefix("repmila-proxy-")?;
        let name = format!(".s.PGSQL.{}", server.port);
        let socket = folder.path().join(&name);
        let upstream = server.folder.join(&name);
        let listener = UnixListener::bind(&socket)?;
        let proxy = Self { folder, socket, closing: Arc::default() };
        let closing = Arc::clone(&proxy.closing);
        thread::spawn(move || {
            for client in listener.incoming().map_while(Result::ok) {
                if closing.load(Ordering::SeqCst) {
                    return;
                }
                let upstream = upstream.clone();
                let on_statement = on_statement.clone();
                // The client sees a failure of the relay as a cut connection.
                thread::spawn(move || relay(&client, &upstream, on_statement));
            }
        });
        Ok(proxy)
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.closing.store(true, Ordering::SeqCst);
        // This wakes the thread that accepts connections.
        let _ = UnixStream::connect(&self.socket);
    }
}

fn relay(client: &UnixStream, upstream: &Path, on_statement: impl Fn(Held)) -> io::Result<()> {
    let server = UnixStream::connect(upstream)?;
    thread::scope(|scope| {
        scope.spawn(|| {
            let _ = io::copy(&mut &server, &mut &*client);
            let _ = client.shutdown(Shutdown::Both);
        });
        let ended = forward_requests(client, &server, on_statement);
        let _ = server.shutdown(Shutdown::Both);
        ended
    })
}

fn forward_requests(
    client: &UnixStream,
    server: &UnixStream,
    on_statement: impl Fn(Held),
) -> io::Result<()> {
    let mut client = BufReader::new(client);
    let mut server = BufWriter::new(server);
    // The first message has no byte for its kind.
    server.write_all(&read_sized(&mut client)?)?;
    let mut statements = Statements::default();
    loop {
        if client.buffer().is_empty() {
            server.flush()?;
        }
        let mut kind = [0];
        client.read_exact(&mut kind)?;
        let message = read_sized(&mut client)?;
        if let Some(sql) = statements.started_by(kind[0], &message[LENGTH_BYTES..]) {
            server.flush()?;
            let (release, released) = mpsc::channel();
            on_statement(Held { sql, _release: release });
            let _ = released.recv();
        }
        server.write_all(&kind)?;
        server.write_all(&message)?;
    }
}

const LENGTH_BYTES: usize = 4;

/// Reads a length, which counts itself, and the rest of the message. Returns both.
fn read_sized(client: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; LENGTH_BYTES];
    client.read_exact(&mut length)?;
    let mut message = length.to_vec();
    message.resize((u32::from_be_bytes(length) as usize).max(LENGTH_BYTES), 0);
    client.read_exact(&mut message[LENGTH_BYTES..])?;
    Ok(message)
}

/// Finds the message with which each statement starts.
#[derive(Default)]
struct Statements {
    /// The text of each prepared statement, by its name.
    prepared: HashMap<String, String>,
    /// The name of a statement that was held when it was parsed, and has not been bound since.
    just_parsed: Option<String>,
}

impl Statements {
    const QUERY: u8 = b'Q';
    const PARSE: u8 = b'P';
    const BIND: u8 = b'B';

    /// Parsing can already take the transaction's snapshot, so a statement that is not prepared
    /// yet is held before its Parse message and not before its Bind.
    fn started_by(&mut self, kind: u8, body: &[u8]) -> Option<String> {
        let mut fields = body.split(|byte| *byte == 0).map(String::from_utf8_lossy);
        let sql = match kind {
            Self::QUERY => {
                self.just_parsed = None;
                fields.next()?.into_owned()
            }
            Self::PARSE => {
                let name = fields.next()?.into_owned();
                let sql = fields.next()?.into_owned();
                self.prepared.insert(name.clone(), sql.clone());
                self.just_parsed = Some(name);
                sql
            }
            Self::BIND => {
                let name = fields.nth(1)?;
                if self.just_parsed.take().is_some_and(|parsed| parsed == name) {
                    return None;
                }
                self.prepared.get(name.as_ref())?.clone()
            }
            _ => return None,
        };
        if only_opens_a_transaction(&sql) || looks_for_a_pooler(&sql) { None } else { Some(sql) }
    }
}

/// BEGIN and SET take no snapshot and no lock, so a pause before them equals a pause after them.
fn only_opens_a_transaction(sql: &str) -> bool {
    let mut statements = sql.split(';').map(str::trim).filter(|statement| !statement.is_empty());
    statements.all(|statement| statement.starts_with("BEGIN") || statement.starts_with("SET "))
}

/// RePMILA asks this once for each pool, before the first call, and no table is involved.
fn looks_for_a_pooler(sql: &str) -> bool {
    sql.contains("FROM pg_catalog.pg_settings WHERE source = 'client'")
}
