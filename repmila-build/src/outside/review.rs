//! Compares what the census found in one function with what the evaluator saw of it.
//!
//! SQL that the evaluator did not see go through the `Tx` is a *stray*. A mention of an item that
//! the evaluator did not see get the `Tx` is an *escape*, which `survey` then follows.

use std::collections::HashSet;
use std::rc::Rc;

use crate::base::Location;
use crate::rust::census::{Census, Certainty, ItemId, Referent, Stretch, Use, Used, Within};
use crate::rust::{Handle, Program, SendPoint, Site, Trace};

/// Whether the function that is reviewed runs inside a transaction function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stance {
    HoldsTx,
    HasNoTx,
}

#[derive(Default)]
pub(super) struct Review {
    pub strays: Vec<Stray>,
    pub escapes: Vec<Rc<Escape>>,
    /// The items that were read: the function, the helpers that get its `Tx`, and the constants and
    /// other items that only hand it SQL.
    pub items: HashSet<ItemId>,
}

/// SQL that is not shown to go through the `Tx`.
#[derive(Clone)]
pub(super) struct Stray {
    pub sql: Sql,
    pub location: Location,
    /// The place in the reviewed function itself that leads here.
    pub entry: Location,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Sql {
    /// The text of a query, or a part of it.
    Statement(Rc<str>),
    /// A string that may be SQL, or may be anything else.
    String(Rc<str>),
    /// A query whose text is built at run time.
    Built,
    /// A query that is built at run time and sent on an executor that the function is given. The
    /// function's callers may know its text.
    FromCaller,
}

/// A mention of an item that is not shown to get the `Tx`.
pub(super) struct Escape {
    pub item: ItemId,
    pub name: Rc<str>,
    pub defined: Location,
    pub certainty: Certainty,
    pub at: Location,
    /// The place in the reviewed function itself that leads here.
    pub entry: Location,
}

pub(super) struct Reviewer<'a> {
    census: &'a Census,
    program: &'a Program,
    trace: &'a Trace,
    stance: Stance,
    /// The items still to be read. Each comes with the calls that its value is handed to, and with
    /// the place in the reviewed function that leads to it.
    pending: Vec<(ItemId, Within, Option<Location>)>,
    seen: HashSet<(ItemId, Within)>,
    review: Review,
}

impl<'a> Reviewer<'a> {
    pub fn new(census: &'a Census, program: &'a Program, trace: &'a Trace, stance: Stance) -> Self {
        let review = Review::default();
        Self { census, program, trace, stance, pending: Vec::new(), seen: HashSet::new(), review }
    }

    /// Reviews the function that was traced. `own` are the census's items for that function.
    pub fn review(mut self, own: &[ItemId]) -> Review {
        for send in self.trace.sends.iter() {
            if !self.is_on_tx(send) {
                self.review.strays.push(stray_send(send));
            }
        }
        self.pending.extend(own.iter().map(|item| (*item, Within::default(), None)));
        self.read_pending();

        // Some helpers get the `Tx` by a call that the evaluator has resolved and the census has
        // not.
        for (helper, at) in self.given_tx() {
            for item in self.census.items_at(&helper) {
                self.pending.push((*item, Within::default(), Some(at.clone())));
            }
        }
        self.read_pending();
        self.review
    }

    fn is_on_tx(&self, send: &SendPoint) -> bool {
        self.stance == Stance::HoldsTx && send.handle == Handle::Managed
    }

    /// Where each helper that gets the `Tx` is defined, and where it is called.
    fn given_tx(&self) -> Vec<(Location, &'a Location)> {
        if self.stance == Stance::HasNoTx {
            return Vec::new();
        }
        self.trace.given_tx.iter().map(|(id, at)| (self.program[*id].location(), at)).collect()
    }

    fn read_pending(&mut self) {
        let given_tx = self.given_tx();
        while let Some((item, outer, entry)) = self.pending.pop() {
            if !self.seen.insert((item, outer.clone())) {
                continue;
            }
            self.review.items.insert(item);
            for used in &self.census[item].uses {
                let within = Within {
                    query: used.within.query.clone().or_else(|| outer.query.clone()),
                    sender: used.within.sender.clone().or_else(|| outer.sender.clone()),
                };
                match &used.what {
                    Used::Text(text) => self.text(text, used, &within, entry.as_ref()),
                    Used::Query { has_text } => {
                        self.query(*has_text, used, &within, entry.as_ref())
                    }
                    Used::Call(targets) | Used::Name(targets) => {
                        // A function that is named and not called gets the `Tx` somewhere else.
                        let is_name = matches!(used.what, Used::Name(_));
                        let here =
                            given_tx.iter().filter(|(_, at)| is_name || used.at.contains(at));
                        let helpers: Vec<_> = here.map(|(helper, _)| helper).collect();
                        let entry = entry.clone().unwrap_or_else(|| used.at.start());
                        for target in targets {
                            self.mention(*target, used, &within, &helpers, entry.clone());
                        }
                    }
                }
            }
        }
    }

    /// Follows a mention of an item, or notes it as an escape. `helpers` are the places where the
    /// functions are defined to which this mention gives the `Tx`.
    fn mention(
        &mut self,
        target: Referent,
        used: &Use,
        within: &Within,
        helpers: &[&Location],
        entry: Location,
    ) {
        let item = &self.census[target.item];
        let call_gets_tx = !helpers.is_empty() && matches!(used.what, Used::Call(_));
        let is_helper = |target: &Referent| helpers.contains(&&self.census[target.item].location);
        let agrees = used.targets().iter().any(is_helper);
        if is_helper(&target) {
            self.pending.push((target.item, Within::default(), Some(entry)));
        } else if call_gets_tx && item.is_macro_call {
            // The evaluator has expanded the macro, and so can tell its functions apart.
            self.review.items.insert(target.item);
        } else if call_gets_tx && (target.certainty < Certainty::Exact || agrees) {
            // The evaluator has found another target for this call. It knows more about the
            // receiver, and the runtime guard checks its choice.
        } else if !item.sends && target.certainty > Certainty::Guess {
            self.pending.push((target.item, within.clone(), Some(entry)));
        } else {
            self.review.escapes.push(Rc::new(Escape {
                item: target.item,
                name: item.name.clone(),
                defined: item.location.clone(),
                certainty: target.certainty,
                at: used.at.start(),
                entry,
            }));
        }
    }

    fn text(&mut self, text: &Rc<str>, used: &Use, within: &Within, entry: Option<&Location>) {
        if self.is_accounted_for(Some(text), within) {
            return;
        }
        let sql = match within.query {
            Some(_) => Sql::Statement(text.clone()),
            None => Sql::String(text.clone()),
        };
        let place = within.query.as_ref().or(within.sender.as_ref()).unwrap_or(&used.at);
        self.stray(sql, place, entry);
    }

    fn query(&mut self, has_text: bool, used: &Use, within: &Within, entry: Option<&Location>) {
        if self.is_accounted_for(None, within) {
            return;
        }
        // The evaluator may have seen the query being made without seeing it sent, and then knows
        // its text.
        let trace = self.trace;
        let made: Vec<_> =
            trace.sites.iter().filter(|site| used.at.contains(&site.location)).collect();
        for site in &made {
            self.stray(site.sql.clone().map_or(Sql::Built, Sql::Statement), &used.at, entry);
        }
        if made.is_empty() && !has_text {
            self.stray(Sql::Built, &used.at, entry);
        }
    }

    fn stray(&mut self, sql: Sql, place: &Stretch, entry: Option<&Location>) {
        let location = place.start();
        let entry = entry.unwrap_or(&location).clone();
        self.review.strays.push(Stray { sql, location, entry });
    }

    /// Whether the evaluator saw this text or query being sent. If so, it either went through the
    /// `Tx` or has already been noted as a stray.
    fn is_accounted_for(&self, text: Option<&str>, within: &Within) -> bool {
        let mut sends = self.trace.sends.iter();
        let is_this = |site: &Site| match (&within.query, text, &site.sql) {
            (Some(query), ..) => query.contains(&site.location),
            (None, Some(text), Some(sql)) => is_part_of(text, sql),
            (None, ..) => false,
        };
        let Some(sender) = &within.sender else {
            // Any string of the function may be a part of SQL that it builds.
            return sends.any(|send| send.site.sql.is_none() || is_this(&send.site));
        };
        let gets_tx = self.trace.given_tx.iter().any(|(_, at)| sender.contains(at));
        gets_tx && self.stance == Stance::HoldsTx
            || sends.any(|send| {
                sender.contains(&send.sent_at) || !self.is_on_tx(send) && is_this(&send.site)
            })
    }
}

fn stray_send(send: &SendPoint) -> Stray {
    let sql = match (&send.site.sql, send.handle) {
        (Some(sql), _) => Sql::Statement(sql.clone()),
        (None, Handle::Parameter) => Sql::FromCaller,
        (None, _) => Sql::Built,
    };
    Stray { sql, location: send.site.location.clone(), entry: send.entry.clone() }
}

/// Whether `sql` has all of `text` that stands outside its `{…}` placeholders. `indoc!` changes the white space.
fn is_part_of(text: &str, sql: &str) -> bool {
    let without_space = |text: &str| text.split_whitespace().collect::<String>();
    let sql = without_space(sql);
    let mut pieces = text.split('{').map(|piece| piece.rsplit('}').next().unwrap_or(piece));
    pieces.all(|piece| sql.contains(&without_space(piece)))
}
