//! Follows mentions from one review to the next, to all the statements that are reached with no `Tx`.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::review::{Escape, Review, Reviewer, Sql, Stance, Stray};
use crate::base::Location;
use crate::base::files::Files;
use crate::rust::census::{Census, Certainty, ItemId, Use};
use crate::rust::{self, FunctionId, Program, Trace};

pub(super) struct Survey {
    census: Census,
    /// The evaluator's functions, by where their names are written.
    functions: HashMap<Location, FunctionId>,
    /// The review of each transaction function that has been checked.
    bodies: Vec<Rc<Review>>,
    /// The review of each item as it runs with no `Tx`.
    unaided: HashMap<ItemId, Rc<Review>>,
}

/// What is needed to run the evaluator on a function, and the traces that it has made so far.
pub(super) struct Evaluator<'a> {
    pub program: &'a Program,
    pub traces: &'a mut HashMap<FunctionId, Trace>,
    pub files: &'a mut Files,
}

/// A stray statement, and the way to it.
pub(super) struct Reached {
    pub stray: Stray,
    /// The place in the function that the walk started from.
    pub entry: Location,
    /// The last mention on the way.
    pub through: Option<Rc<Escape>>,
    /// The first mention on the way whose target is only a guess.
    pub guess: Option<Rc<Escape>>,
}

/// A mention that is still to be followed.
struct Lead {
    escape: Rc<Escape>,
    entry: Location,
    guess: Option<Rc<Escape>>,
}

impl Survey {
    pub fn new(census: Census, program: &Program) -> Self {
        let real = program.relevant().filter(|id| !program[*id].place.test_only);
        let functions = real.map(|id| (program[id].location(), id)).collect();
        Self { census, functions, bodies: Vec::new(), unaided: HashMap::new() }
    }

    /// The statements that a transaction function can send other than through its `Tx`. Those that
    /// rest on a guess come last.
    pub fn reached_by_body(
        &mut self,
        id: FunctionId,
        evaluator: &mut Evaluator<'_>,
    ) -> Vec<Reached> {
        let body = Rc::new(self.review_function(id, Stance::HoldsTx, evaluator));
        self.bodies.push(body.clone());
        let mut reached = self.reach(std::slice::from_ref(&body), &HashSet::new(), evaluator);
        // Where the body hands SQL to a helper, its own trace has that SQL and the helper's has none.
        let seen = &evaluator.traces[&id].sites;
        reached.retain(|Reached { stray, through, .. }| {
            let is_unknown = matches!(stray.sql, Sql::FromCaller | Sql::Built);
            !(is_unknown
                && through.is_some()
                && seen.iter().any(|at| at.location == stray.location))
        });
        reached
    }

    /// The statements that any item can send with no `Tx`. Those that rest on a guess come last.
    pub fn reached_by_anything(&mut self, evaluator: &mut Evaluator<'_>) -> Vec<Reached> {
        let mut roots = self.bodies.clone();
        let mut covered: HashSet<_> = roots.iter().flat_map(|root| &root.items).copied().collect();

        // The guard refuses what is sent on a `Tx` and is in no plan, so the helpers that take one
        // matter only for what they send on something else.
        let (fields, items): (Vec<_>, Vec<_>) =
            self.census.ids().partition(|item| self.census[*item].is_field);
        let (take_tx, others): (Vec<_>, Vec<_>) =
            items.into_iter().partition(|item| self.census[*item].takes_tx);
        for item in take_tx.iter().copied() {
            if !covered.contains(&item) {
                let review = self.review_item(item, Stance::HoldsTx, evaluator);
                covered.extend(&review.items);
                roots.push(Rc::new(review));
            }
        }

        // An item that only holds SQL is reviewed as part of those that mention it, if any do.
        let uses = self.census.ids().flat_map(|item| &self.census[item].uses);
        let mentioned: HashSet<_> = uses.flat_map(Use::targets).map(|target| target.item).collect();
        let (held, acting): (Vec<_>, Vec<_>) = others
            .into_iter()
            .partition(|item| !self.census[*item].sends && mentioned.contains(item));
        for item in acting.into_iter().chain(held) {
            let is_known = self.functions.contains_key(&self.census[item].location);
            if !covered.contains(&item) && (is_known || !self.census[item].uses.is_empty()) {
                let review = self.unaided(item, evaluator);
                covered.extend(&review.items);
                roots.push(review);
            }
        }

        // The census has no item for a function that a macro makes.
        let given_tx =
            evaluator.traces.iter().filter(|(id, _)| evaluator.program[**id].is_annotated());
        let given_tx: HashSet<_> =
            given_tx.flat_map(|(_, trace)| &trace.given_tx).map(|(id, _)| *id).collect();
        let program = evaluator.program;
        for id in program.relevant() {
            let function = &program[id];
            let is_managed = function.is_annotated() || given_tx.contains(&id);
            let has_item = !self.census.items_at(&function.location()).is_empty();
            if !function.place.test_only && !is_managed && !has_item {
                roots.push(Rc::new(self.review_function(id, Stance::HoldsTx, evaluator)));
            }
        }

        // A transaction function that is called on the pool has a plan of its own, and a closure in a
        // field has been reviewed where it is written.
        self.reach(&roots, &take_tx.into_iter().chain(fields).collect(), evaluator)
    }

    /// The strays of these reviews, and of every item that they lead to. The items in `skipped` are
    /// not entered.
    fn reach(
        &mut self,
        roots: &[Rc<Review>],
        skipped: &HashSet<ItemId>,
        evaluator: &mut Evaluator<'_>,
    ) -> Vec<Reached> {
        let mut reached = Vec::new();
        let mut pending = VecDeque::new();
        for root in roots {
            visit(root, None, &mut reached, &mut pending);
        }
        let mut seen = HashSet::new();
        while let Some(lead) = pending.pop_front() {
            let item = lead.escape.item;
            if !skipped.contains(&item) && seen.insert(item) {
                let review = self.unaided(item, evaluator);
                visit(&review, Some(&lead), &mut reached, &mut pending);
            }
        }
        reached.sort_by_key(|reached| reached.guess.is_some());
        reached
    }

    fn unaided(&mut self, item: ItemId, evaluator: &mut Evaluator<'_>) -> Rc<Review> {
        if let Some(review) = self.unaided.get(&item) {
            return review.clone();
        }
        let review = Rc::new(self.review_item(item, Stance::HasNoTx, evaluator));
        self.unaided.insert(item, review.clone());
        review
    }

    fn review_item(&self, item: ItemId, stance: Stance, evaluator: &mut Evaluator<'_>) -> Review {
        match self.functions.get(&self.census[item].location) {
            Some(id) => self.review_function(*id, stance, evaluator),
            None => Reviewer::new(&self.census, evaluator.program, &Trace::default(), stance)
                .review(&[item]),
        }
    }

    fn review_function(
        &self,
        id: FunctionId,
        stance: Stance,
        evaluator: &mut Evaluator<'_>,
    ) -> Review {
        let program = evaluator.program;
        let trace = evaluator
            .traces
            .entry(id)
            .or_insert_with(|| rust::trace(program, evaluator.files, id, rust::Purpose::Build));
        let items = self.census.items_at(&program[id].location());
        Reviewer::new(&self.census, program, trace, stance).review(items)
    }
}

/// Notes the strays of a review that `lead` led to, and queues its mentions. Guesses go to the back,
/// so that an item is reached by a sure way if there is one.
fn visit(
    review: &Review,
    lead: Option<&Lead>,
    reached: &mut Vec<Reached>,
    pending: &mut VecDeque<Lead>,
) {
    let entry = |own: &Location| lead.map_or(own, |lead| &lead.entry).clone();
    let guess = lead.and_then(|lead| lead.guess.clone());
    for stray in &review.strays {
        reached.push(Reached {
            stray: stray.clone(),
            entry: entry(&stray.entry),
            through: lead.map(|lead| lead.escape.clone()),
            guess: guess.clone(),
        });
    }
    for escape in &review.escapes {
        let mut guess = guess.clone();
        if guess.is_none() && escape.certainty == Certainty::Guess {
            guess = Some(escape.clone());
        }
        let next = Lead { escape: escape.clone(), entry: entry(&escape.entry), guess };
        match next.guess {
            Some(_) => pending.push_back(next),
            None => pending.push_front(next),
        }
    }
}
