//! Stands between a pool and the server, to see what is sent and to fail at an exact point.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio::sync::watch;

pub const APPLICATION: &str = "proxied";

/// What [`Proxy::take_sent`] shows for a round trip with no statement.
pub const PING: &str = "ping";

/// What goes before each BEGIN on sqlx 0.8. It is not recorded, so that one test fits both versions.
const BEFORE_BEGIN: &str = "BEGIN; COMMIT; ";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The connection is cut, and the server never gets the statement.
    LoseRequest,
    /// The connection is cut once the server has run the statement.
    LoseAnswer,
    /// The server runs the statement, and its answer waits for [`Proxy::release`].
    HoldAnswer,
}

struct Shared {
    sent: Mutex<Vec<String>>,
    trap: Mutex<Option<(&'static str, Fault)>>,
    holding: watch::Sender<bool>,
    forgotten: watch::Sender<()>,
}

impl Shared {
    fn new() -> Self {
        Self {
            sent: Mutex::default(),
            trap: Mutex::default(),
            holding: watch::channel(false).0,
            forgotten: watch::channel(()).0,
        }
    }

    async fn until_holding_is(&self, wanted: bool) {
        let mut holding = self.holding.subscribe();
        while *holding.borrow_and_update() != wanted {
            holding.changed().await.unwrap();
        }
    }
}

pub struct Proxy {
    options: PgConnectOptions,
    shared: Arc<Shared>,
}

impl Proxy {
    pub async fn start(server: PgConnectOptions) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        // Options cannot forget a socket, so they go through a URL.
        let mut url = server.to_url_lossy();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let options = PgConnectOptions::from_url(&url)
            .unwrap()
            .ssl_mode(PgSslMode::Disable)
            .application_name(APPLICATION);
        let proxy = Self { options, shared: Arc::new(Shared::new()) };
        let shared = Arc::clone(&proxy.shared);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(serve(client, server.clone(), Arc::clone(&shared)));
            }
        });
        proxy
    }

    pub fn options(&self) -> PgConnectOptions {
        self.options.clone()
    }

    /// The statements run since this was last asked, one for each round trip that did not prepare.
    pub fn take_sent(&self) -> Vec<String> {
        std::mem::take(&mut self.shared.sent.lock().unwrap())
    }

    /// The same without pings.
    pub fn take_statements(&self) -> Vec<String> {
        self.take_sent().into_iter().filter(|sent| sent != PING).collect()
    }

    /// Sets a fault for the next statement that starts with `prefix`.
    pub fn trap(&self, prefix: &'static str, fault: Fault) {
        *self.shared.trap.lock().unwrap() = Some((prefix, fault));
    }

    pub fn remove_trap(&self) {
        *self.shared.trap.lock().unwrap() = None;
    }

    pub fn has_sprung(&self) -> bool {
        self.shared.trap.lock().unwrap().is_none()
    }

    pub async fn until_holding(&self) {
        self.shared.until_holding_is(true).await;
    }

    /// Does to the open connections what a NAT does to idle ones: nothing more gets through, and the
    /// client is not told. New connections work.
    pub fn forget_connections(&self) {
        self.shared.forgotten.send_replace(());
    }

    pub fn release(&self) {
        self.shared.holding.send_replace(false);
    }
}

async fn serve(client: TcpStream, server: PgConnectOptions, shared: Arc<Shared>) -> io::Result<()> {
    client.set_nodelay(true)?;
    if let Some(folder) = server.get_socket() {
        let socket = folder.join(format!(".s.PGSQL.{}", server.get_port()));
        return relay(client, UnixStream::connect(socket).await?, &shared).await;
    }
    let server = TcpStream::connect((server.get_host(), server.get_port())).await?;
    server.set_nodelay(true)?;
    relay(client, server, &shared).await
}

async fn relay(
    mut client: TcpStream,
    server: impl AsyncRead + AsyncWrite,
    shared: &Shared,
) -> io::Result<()> {
    let (from_client, to_client) = client.split();
    let (from_server, to_server) = tokio::io::split(server);
    let sprung = Mutex::new(None);
    let mut forgotten = shared.forgotten.subscribe();
    tokio::select! {
        biased;
        _ = forgotten.changed() => {}
        // The server's end comes first, so that nothing is recorded as sent after it.
        ended = answers(from_server, to_client, shared, &sprung) => return ended,
        ended = requests(from_client, to_server, shared, &sprung) => return ended,
    }
    tokio::io::copy(&mut client, &mut tokio::io::sink()).await.map(drop)
}

async fn requests(
    mut client: impl AsyncRead + Unpin,
    mut server: impl AsyncWrite + Unpin,
    shared: &Shared,
    sprung: &Mutex<Option<Fault>>,
) -> io::Result<()> {
    // The first message has no tag.
    server.write_all(&message(&mut client, 0).await?).await?;
    let (mut prepared, mut previous) = (HashMap::new(), 0);
    loop {
        let request = message(&mut client, 1).await?;
        let mut texts = request[5..]
            .split(|&byte| byte == 0)
            .map(|text| String::from_utf8_lossy(text).into_owned());
        let statement = match (request[0], texts.next(), texts.next()) {
            (b'Q', Some(sql), _) => Some(sql.trim_start_matches(BEFORE_BEGIN).to_owned()),
            (b'B', _, Some(name)) => prepared.get(&name).cloned(),
            (b'S', ..) if matches!(previous, b'S' | b'Q' | b'p' | 0) => Some(PING.into()),
            (b'P', Some(name), Some(sql)) => {
                prepared.insert(name, sql);
                None
            }
            _ => None,
        };
        previous = request[0];
        if let Some(statement) = statement {
            match shared.trap.lock().unwrap().take_if(|(prefix, _)| statement.starts_with(*prefix))
            {
                Some((_, Fault::LoseRequest)) => return Ok(()),
                Some((_, fault)) => *sprung.lock().unwrap() = Some(fault),
                None => {}
            }
            shared.sent.lock().unwrap().push(statement);
        }
        server.write_all(&request).await?;
    }
}

async fn answers(
    mut server: impl AsyncRead + Unpin,
    mut client: impl AsyncWrite + Unpin,
    shared: &Shared,
    sprung: &Mutex<Option<Fault>>,
) -> io::Result<()> {
    loop {
        let mut answer = message(&mut server, 1).await?;
        let fault = sprung.lock().unwrap().take();
        if let Some(fault) = fault {
            // Up to ReadyForQuery, which shows that the server has finished.
            let mut tag = answer[0];
            while tag != b'Z' {
                let more = message(&mut server, 1).await?;
                tag = more[0];
                answer.extend(more);
            }
            if fault == Fault::LoseAnswer {
                return Ok(());
            }
            shared.holding.send_replace(true);
            shared.until_holding_is(false).await;
        }
        client.write_all(&answer).await?;
    }
}

async fn message(stream: &mut (impl AsyncRead + Unpin), tag: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; tag + 4];
    stream.read_exact(&mut bytes).await?;
    bytes.resize(tag + u32::from_be_bytes(bytes[tag..].try_into().unwrap()) as usize, 0);
    stream.read_exact(&mut bytes[tag + 4..]).await?;
    Ok(bytes)
}
