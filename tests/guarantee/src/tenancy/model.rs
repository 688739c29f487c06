//! What the multi-tenant example would answer for one tenant, if its calls ran one at a time.

use std::collections::{BTreeMap, BTreeSet};

use tenants::harness::SEATS;
use tenants::harness::request::{Request, Response};
use tenants::{Report, Slot};

/// The id of a row. It is `None` if the call that made the row got no answer.
type Id = Option<i64>;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Tenant {
    members: Vec<Id>,
    invoices: i64,
    bookings: BTreeSet<(Slot, Id)>,
    tags: BTreeMap<String, Id>,
}

impl Tenant {
    /// The tenant after a call that has committed, or `None` if the call would not have given `answer` here.
    pub fn after(&self, request: &Request, answer: Option<&Response>) -> Option<Self> {
        // Only the server chooses ids, so the model takes them from the answer.
        let id = if let Some(Response::Id(id)) = answer { *id } else { None };
        let mut next = self.clone();
        let expected = next.run(request, id);
        answer.is_none_or(|answer| expected.as_ref() == Some(answer)).then_some(next)
    }

    /// It gives `None` where the call makes or finds a row, and `id` has no value for that.
    fn run(&mut self, request: &Request, id: Id) -> Option<Response> {
        let made = id.map(|id| Response::Id(Some(id)));
        match request {
            Request::AddMember { .. } if self.members.len() as i64 >= SEATS => {
                Some(Response::Id(None))
            }
            Request::AddMember { .. } => {
                self.members.push(id);
                self.members.sort();
                made
            }
            Request::RemoveMember { member, .. } => {
                let before = self.members.len();
                self.members.retain(|own| *own != Some(*member));
                Some(Response::Found(self.members.len() < before))
            }
            Request::IssueInvoice { .. } | Request::IssueInvoices { .. } => {
                self.invoices += 1;
                Some(Response::Numbers(vec![self.invoices]))
            }
            Request::Book(slot) if self.bookings.iter().any(|(own, _)| overlap(own, slot)) => {
                Some(Response::Id(None))
            }
            Request::Book(slot) => {
                self.bookings.insert((*slot, id));
                made
            }
            Request::Cancel { booking, .. } => {
                let before = self.bookings.len();
                self.bookings.retain(|(_, own)| *own != Some(*booking));
                Some(Response::Found(self.bookings.len() < before))
            }
            Request::Tag { name, .. } => {
                let known = self.tags.entry(name.clone()).or_default();
                *known = known.or(id);
                known.map(|id| Response::Id(Some(id)))
            }
            Request::Report { .. } => Some(Response::Report(Report {
                members: self.members.len() as i64,
                last_invoice: self.invoices,
                bookings: self.bookings.len() as i64,
            })),
        }
    }
}

fn overlap(a: &Slot, b: &Slot) -> bool {
    a.room == b.room && a.starts < b.ends && b.starts < a.ends
}
