//! A proxy on loopback that makes each round trip longer, as a network would.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

/// Starts a proxy to a server, and returns the proxy's port. It runs until the process ends.
///
/// Each direction of each connection has a thread, since tokio's timers are too coarse for a millisecond.
pub(crate) fn start(host: String, port: u16, delay: Duration) -> io::Result<u16> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let own_port = listener.local_addr()?.port();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            // The client sees its connection close, and reports that.
            let _ = TcpStream::connect((host.as_str(), port))
                .and_then(|server| join(client, server, delay));
        }
    });
    Ok(own_port)
}

fn join(client: TcpStream, server: TcpStream, delay: Duration) -> io::Result<()> {
    for (from, to, delay) in [(&client, &server, delay), (&server, &client, Duration::ZERO)] {
        to.set_nodelay(true)?;
        let mut from = from.try_clone()?;
        let mut to = to.try_clone()?;
        thread::spawn(move || {
            let _ = pass_on(&mut from, &mut to, delay);
            let _ = to.shutdown(Shutdown::Both);
        });
    }
    Ok(())
}

fn pass_on(from: &mut TcpStream, to: &mut TcpStream, delay: Duration) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length = from.read(&mut buffer)?;
        if length == 0 {
            return Ok(());
        }
        thread::sleep(delay);
        to.write_all(&buffer[..length])?;
    }
}
