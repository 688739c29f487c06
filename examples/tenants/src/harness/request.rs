//! Calls as data, and a user who makes them at random.

use std::collections::VecDeque;

use fastrand::Rng;
use repmila_sqlx::Source;

use crate::{Report, Slot};

const ROOMS: i32 = 2;
const HOURS: i32 = 48;
const TAG_NAMES: u32 = 200;

/// A call of the function with the same name.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the functions describe their arguments")]
pub enum Request {
    AddMember { tenant: i64 },
    RemoveMember { tenant: i64, member: i64 },
    IssueInvoice { tenant: i64 },
    IssueInvoices { tenants: Vec<i64> },
    Book(Slot),
    Cancel { tenant: i64, booking: i64 },
    Tag { tenant: i64, name: String },
    Report { tenant: i64 },
}

/// What a call has returned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Response {
    /// The id of a row that was added or found, unless the request was refused.
    Id(Option<i64>),
    /// Whether there was a row to remove or cancel.
    Found(bool),
    /// The numbers of new invoices.
    Numbers(Vec<i64>),
    /// A report.
    Report(Report),
}

impl Request {
    /// Calls the annotated function.
    pub async fn send(&self, db: impl Source) -> sqlx::Result<Response> {
        Ok(match self {
            Self::AddMember { tenant } => Response::Id(crate::add_member(db, *tenant).await?),
            Self::RemoveMember { member, .. } => {
                Response::Found(crate::remove_member(db, *member).await?)
            }
            Self::IssueInvoice { tenant } => {
                Response::Numbers(vec![crate::issue_invoice(db, *tenant).await?])
            }
            Self::IssueInvoices { tenants } => {
                Response::Numbers(crate::issue_invoices(db, tenants).await?)
            }
            Self::Book(slot) => Response::Id(crate::book(db, *slot).await?),
            Self::Cancel { booking, .. } => Response::Found(crate::cancel(db, *booking).await?),
            Self::Tag { tenant, name } => Response::Id(Some(crate::tag(db, *tenant, name).await?)),
            Self::Report { tenant } => Response::Report(crate::report(db, *tenant).await?),
        })
    }
}

/// Which requests are made.
#[derive(Clone, Copy, Debug)]
pub enum Mix {
    /// Every function on one tenant at a time.
    Everyday,
    /// Nothing but invoices, for this many tenants in each transaction.
    Batches(usize),
}

/// Makes requests for any tenant, and later undoes what it has added.
#[derive(Debug)]
pub struct User {
    random: Rng,
    tenants: i64,
    mix: Mix,
    /// The requests that would undo its members and bookings, the oldest first.
    undoing: VecDeque<Request>,
}

impl User {
    /// Users with one seed make the same choices.
    pub fn new(seed: u64, tenants: i64, mix: Mix) -> Self {
        Self { random: Rng::with_seed(seed), tenants, mix, undoing: VecDeque::new() }
    }

    /// Its next request. Of ten everyday ones, up to two undo an earlier one, and one is a report.
    pub fn request(&mut self) -> Request {
        let random = &mut self.random;
        if let Mix::Batches(size) = self.mix {
            return Request::IssueInvoices {
                tenants: (0..size).map(|_| random.i64(1..=self.tenants)).collect(),
            };
        }
        let tenant = random.i64(1..=self.tenants);
        match random.u8(..10) {
            0 | 1 => Request::AddMember { tenant },
            2 | 3 => Request::IssueInvoice { tenant },
            4 | 5 => {
                let starts = random.i32(0..HOURS);
                Request::Book(Slot {
                    tenant,
                    room: random.i32(0..ROOMS),
                    starts,
                    ends: starts + random.i32(1..=3),
                })
            }
            6 => Request::Tag { tenant, name: format!("tag {}", random.u32(..TAG_NAMES)) },
            7 => Request::Report { tenant },
            _ => self.undoing.pop_front().unwrap_or(Request::IssueInvoice { tenant }),
        }
    }

    /// Takes note of the response to one of its requests.
    pub fn learn(&mut self, request: &Request, response: &Response) {
        let Response::Id(Some(id)) = *response else { return };
        match *request {
            Request::AddMember { tenant } => {
                self.undoing.push_back(Request::RemoveMember { tenant, member: id })
            }
            Request::Book(Slot { tenant, .. }) => {
                self.undoing.push_back(Request::Cancel { tenant, booking: id })
            }
            _ => {}
        }
    }
}
