//! A process that makes one of the calls again and again, behind a proxy of its own.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::Sender;
use std::thread;

use super::proxy::{Held, Proxy};
use crate::database::Address;
use crate::{Program, Result};

/// The position of a call in [`Application::calls`](crate::Application::calls).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CallId(pub usize);

pub(super) enum Event {
    /// The call wants to send a statement.
    Paused(Held),
    /// The call has returned this.
    Returned(String),
    /// The process has ended, as it does when the application panics.
    Died,
}

pub(super) struct Client {
    process: Child,
    _proxy: Proxy,
}

impl CallId {
    /// The `application_name` of the call's sessions.
    pub fn label(self) -> String {
        format!("call {}", self.0)
    }
}

impl Client {
    pub fn start(
        program: &Program,
        call: CallId,
        server: &Address,
        events: Sender<(CallId, Event)>,
    ) -> Result<Self> {
        // Sending fails only when the race is over, and then nobody needs the event.
        let report = move |event| drop(events.send((call, event)));
        let report_pause = report.clone();
        let proxy = Proxy::start(server, move |held| report_pause(Event::Paused(held)))?;
        let mut process = Command::new(program.runner())
            .arg(&program.name)
            .arg(proxy.folder())
            .args([&server.port.to_string(), &server.database, &call.label()])
            .args(&program.application.role)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let answers = BufReader::new(process.stdout.take().ok_or("the runner has no output")?);
        thread::spawn(move || {
            for answer in answers.lines().map_while(|line| line.ok()) {
                report(Event::Returned(answer));
            }
            report(Event::Died);
        });
        Ok(Self { process, _proxy: proxy })
    }

    /// `templates/runner.rs` lists the requests.
    pub fn request(&mut self, request: &str) -> Result<()> {
        let input = self.process.stdin.as_mut().ok_or("the runner has no input")?;
        Ok(input.write_all(format!("{request}\n").as_bytes())?)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
