//! Tells the races that an application's authors would act on from the many that no serial order explains and that
//! change nothing for them. Each race here has two calls: the interrupted one and its *rival*.

use repmila_core::__private::Shown;
use repmila_core::{Anomaly, Assumption, Columns, Confirmation, Counterexample, Kind, Operation};

use super::checks::{Check, is_summary, share_a_subject, stores_back, takes_from};
use super::gather::Gathered;
use super::operations::{
    assignment, is_side_effect, is_tested, only_copies, reads_one_table, send_of, text_of, wording,
};
use super::{Extent, Harm};
use crate::rust::Turn;

/// To raise a column with such a word in its name once too often does no harm.
const COUNTS_OF_CHANGES: [&str; 2] = ["revision", "version"];

/// A column with such a word in its name lets only one call do something.
const MARKS_OF_A_CLAIM: [&str; 17] = [
    "book", "claim", "consum", "exchang", "notif", "paid", "process", "redeem", "refund", "reserv",
    "sent", "sold", "spent", "state", "status", "taken", "used",
];

/// What goes wrong in a race.
#[derive(Clone, Copy)]
pub(super) struct Damage<'a> {
    pub harm: Harm,
    pub anomaly: Anomaly,
    /// The operation of the interrupted call with which it goes wrong.
    pub at: &'a Operation,
}

pub(super) struct Shape<'a> {
    pub own: &'a Gathered,
    pub rival: &'a Gathered,
    /// The rival's `overwrite` makes `read` stale, in these columns. With none, it adds or removes the row.
    pub read: &'a Operation,
    pub overwrite: &'a Operation,
    columns: &'a Columns,
    /// The cycle leads back from the rival's `way_back` to `closing`.
    way_back: &'a Operation,
    closing: &'a Operation,
    /// The writes of the interrupted call that depend on the read, without those of triggers and foreign keys.
    acts: Vec<&'a Operation>,
}

impl<'a> Shape<'a> {
    /// It is `None` if the model of PostgreSQL does not let the schedule through.
    pub fn of(found: &'a Counterexample, gathered: &'a [Gathered]) -> Option<Self> {
        if let Confirmation::Unconfirmed {
            assumption:
                Assumption::NoWait
                | Assumption::NoSerializationFailure
                | Assumption::NoViolation
                | Assumption::ResultsDiffer,
            ..
        } = found.confirmation
        {
            return None;
        }
        let [opening, back] = found.dependencies.as_slice() else { return None };
        let operation =
            |step: usize| found.steps[step].event.as_ref().map(|event| &event.operation);
        let own = &gathered[found.transactions[0].template];
        let read = operation(opening.from)?;
        let check = own.checks.of(read);
        let own_steps = found.steps.iter().filter(|step| step.transaction == 0);
        let events = own_steps.filter_map(|step| step.event.as_ref());
        // A write that misses its row unnoticed lets the call go on as if it had not.
        let done =
            events.filter(|event| !event.missed || !is_tested(&own.derived, &event.operation));
        let is_act = |operation: &&Operation| {
            check.is_some_and(|check| check.has_act(operation))
                && !is_side_effect(&own.derived, operation)
        };
        Some(Self {
            own,
            rival: &gathered[found.transactions[1].template],
            read,
            overwrite: operation(opening.to)?,
            columns: &opening.columns,
            way_back: operation(back.from)?,
            closing: operation(back.to)?,
            acts: done.map(|event| &event.operation).filter(is_act).collect(),
        })
    }

    /// Whether something in the process makes the two calls take turns.
    pub fn needs_two_processes(&self) -> bool {
        Turn::keeps_apart(self.own.turn, self.rival.turn)
    }

    /// Whether the counterexample's own cycle runs through this damage, which makes it the plainest to follow.
    pub fn shows(&self, damage: Damage<'_>) -> bool {
        send_of(damage.at) == send_of(self.closing) && damage.at.table == self.closing.table
    }

    /// What a stale check leads to. It is `None` if the result is much as if the call had ended just before its rival, as when a
    /// right is revoked while it is used.
    pub fn damage_of_check(&self) -> Option<Damage<'a>> {
        let check = self.own.checks.of(self.read).filter(|_| !self.assumes_a_miss())?;
        let damage = |harm, anomaly| move |at| Damage { harm, anomaly, at };
        let lost_update = damage(Harm::StoredData, Anomaly::LostUpdate);
        let write_skew = damage(Harm::StoredData, Anomaly::WriteSkew);

        let passes_twice = self.passes_twice(check);
        let done_twice = passes_twice.or(self.adds_one_key_twice()).or(self.removes_twice());
        let claimed_twice = passes_twice.filter(|act| self.is_claim(act));
        self.loses_update()
            .or(done_twice.filter(|_| self.accumulates()))
            .or(claimed_twice.filter(|act| self.rival_decides_otherwise(act)))
            .or_else(|| self.overwrites_total())
            .map(lost_update)
            .or_else(|| self.adds_twice(check).map(write_skew))
            .or_else(|| self.breaks_rule_of_set(check).map(write_skew))
            .or_else(|| self.breaks_rivals_check().map(write_skew))
            .or_else(|| self.stores_two_states().map(damage(Harm::StoredData, Anomaly::ReadSkew)))
            .or(claimed_twice.map(damage(Harm::StaleAnswer, Anomaly::LostUpdate)))
    }

    /// What a read leads to that no write is known to depend on. It is worth a report if a call that only reads sees two
    /// states, or if a call reads a figure and then overwrites it.
    pub fn damage_of_read(&self) -> Option<Damage<'a>> {
        let derived = &self.own.derived;
        if self.assumes_a_miss() || text_of(derived, self.closing) == text_of(derived, self.read) {
            return None;
        }
        let damage = |anomaly| Damage { harm: Harm::StaleAnswer, anomaly, at: self.closing };
        if derived.template.is_read_only() && self.own.gaps.is_empty() {
            return Some(damage(Anomaly::ReadSkew));
        }
        let overwrites = self.closing.row == self.read.row
            && self.read.variable().is_some()
            && wording(derived, self.read).width == Some(1)
            && self.columns.iter().any(|column| {
                assignment(derived, self.closing, column).is_some_and(|own| !own.accumulates)
            });
        overwrites.then(|| damage(Anomaly::LostUpdate))
    }

    /// Whether the call goes on without a row that it has asked for by key, where no test in its code shows that it can.
    fn assumes_a_miss(&self) -> bool {
        self.read.variable().is_some()
            && self.rival_adds_row()
            && self.read.shown != Some(Shown::Missed)
            && !self.acts_on_table().any(|act| act.kind.creates())
    }

    fn acts_on_table(&self) -> impl Iterator<Item = &'a Operation> {
        self.acts.iter().copied().filter(|act| act.table == self.read.table)
    }

    /// The acts that are likely to be on the rows which were read.
    fn acts_on_rows(&self) -> impl Iterator<Item = &'a Operation> {
        self.acts_on_table().filter(|act| share_a_subject(&self.own.derived, self.read, act))
    }

    fn rival_adds_row(&self) -> bool {
        let may_find_none = self.columns.is_empty() || self.read.shown == Some(Shown::Missed);
        self.overwrite.kind.creates() && may_find_none
    }

    /// The call writes back what it has read, or something made from that, over the rival's change.
    fn loses_update(&self) -> Option<&'a Operation> {
        let derived = &self.own.derived;
        let is_lost = |act: &Operation, column: &str| {
            // A `save` that stands alone is met again in its callers, which show the columns that they change.
            let is_lone_save = self.rival.extent == Extent::Statement
                && text_of(derived, act) == text_of(&self.rival.derived, self.overwrite);
            stores_back(derived, self.read, act, column)
                && !only_copies(&self.rival.derived, self.overwrite, column)
                && !(is_lone_save && only_copies(derived, act, column))
        };
        self.acts_on_rows().find(|act| self.columns.iter().any(|column| is_lost(act, column)))
    }

    /// The call stores a sum or a count over the one that its rival has stored, and that has the rival's change.
    fn overwrites_total(&self) -> Option<&'a Operation> {
        let derived = &self.own.derived;
        let is_total = self.read.variable().is_none() && wording(derived, self.read).weighs_rows;
        let is_stored =
            self.acts.contains(&self.closing) && takes_from(derived, self.read, self.closing);
        let is_kept_by_rival = |column: &String| {
            assignment(derived, self.closing, column).is_some()
                && assignment(&self.rival.derived, self.way_back, column)
                    .is_some_and(|own| own.accumulates || self.rival_checks_before(self.way_back))
        };
        let is_kept = self.way_back.table == self.closing.table
            && self.closing.writes.iter().any(is_kept_by_rival);
        (is_total
            && is_stored
            && is_kept
            && (self.own.extent == Extent::Block || reads_one_table(derived, self.read)))
        .then_some(self.closing)
    }

    /// Both calls find room, or no such row, and both add one.
    fn adds_twice(&self, check: &Check) -> Option<&'a Operation> {
        let finds_none = self.read.shown == Some(Shown::Missed);
        let is_about_set =
            self.read.variable().is_none() && check.weighs_rows(&self.own.derived, self.read);
        let adds = |act: &&Operation| match act.kind {
            Kind::Insert | Kind::Append => finds_none || is_about_set,
            // A second row with the same key is not added, but one with another key is.
            Kind::Upsert | Kind::InsertIfAbsent => {
                is_about_set
                    && !finds_none
                    && (check.is_in_write || wording(&self.own.derived, self.read).weighs_rows)
            }
            _ => false,
        };
        let derived = &self.own.derived;
        let is_made_to_check = check.is_in_write
            || is_summary(derived, self.read)
                && send_of(self.read).is_some_and(|send| !derived.changes_rows(send));
        let is_related =
            |act: &&Operation| is_made_to_check || share_a_subject(derived, self.read, act);
        self.acts_on_table()
            .filter(is_related)
            .find(adds)
            .filter(|_| self.overwrite.kind.creates() && self.rival_has_check())
    }

    /// Both calls find no row, and ON CONFLICT hides from the second that it is the second.
    fn adds_one_key_twice(&self) -> Option<&'a Operation> {
        let hides_conflict =
            |act: &&Operation| matches!(act.kind, Kind::Upsert | Kind::InsertIfAbsent);
        let finds_none = self.read.shown == Some(Shown::Missed);
        self.acts_on_table().find(hides_conflict).filter(|_| finds_none && self.rival_adds_row())
    }

    fn removes_twice(&self) -> Option<&'a Operation> {
        let removes = |own: &&Operation| own.kind == Kind::Delete && !own.cascade;
        let has_seen_it =
            self.read.kind == Kind::Read && send_of(self.read) != send_of(self.closing);
        self.acts_on_rows()
            .find(removes)
            .filter(|_| has_seen_it && removes(&self.overwrite) && self.rival_has_check())
    }

    /// The call tests a column, such as a state or a balance, and changes it, and so has its rival.
    fn passes_twice(&self, check: &Check) -> Option<&'a Operation> {
        let derived = &self.own.derived;
        let changes_what_is_tested = |act: &&Operation| {
            let is_changed = |column: &&String| assignment(derived, act, column).is_some();
            self.columns
                .iter()
                .filter(is_changed)
                .any(|column| check.tests(derived, self.read, column))
        };
        let adds_to_it = |act: &Operation| {
            self.columns
                .iter()
                .any(|column| assignment(derived, act, column).is_some_and(|own| own.accumulates))
        };
        self.acts_on_table()
            .filter(|act| adds_to_it(act) || share_a_subject(derived, self.read, act))
            .find(changes_what_is_tested)
            .filter(|_| self.rival_has_check())
    }

    /// Whether the rival's write too follows from a read of this table. If it does not, the call might as well have come first.
    fn rival_has_check(&self) -> bool {
        self.rival_checks_before(self.overwrite)
    }

    fn rival_checks_before(&self, write: &Operation) -> bool {
        let mut on_table =
            self.rival.derived.template.operations().filter(|own| own.table == self.read.table);
        on_table.any(|read| self.rival.checks.of(read).is_some_and(|check| check.has_act(write)))
    }

    /// Whether only one call is meant to get past the test, as with a job, a token or an owner. Many other tests only spare a
    /// write that has been done before.
    fn is_claim(&self, act: &Operation) -> bool {
        let derived = &self.own.derived;
        let marks_claim = |column: &String| {
            let Some(assignment) = assignment(derived, act, column) else { return false };
            let names_caller = !assignment.parameters.is_empty()
                && reads_one_table(derived, self.read)
                && (column.ends_with("_by") || column.ends_with("_id"));
            names_caller
                || !column.starts_with("first")
                    && !column.starts_with("last")
                    && column
                        .split('_')
                        .any(|word| MARKS_OF_A_CLAIM.iter().any(|mark| word.starts_with(mark)))
        };
        let hands_on_answer =
            |other: &&Operation| other.table != act.table && takes_from(derived, self.read, other);
        wording(derived, self.read).picks_first && self.read.variable().is_none()
            || self.columns.iter().any(marks_claim)
            || self.columns.iter().any(|column| self.is_tested_figure(act, column))
            || is_summary(derived, self.read) && self.acts.iter().any(hands_on_answer)
    }

    /// Whether a summary is compared with a value of the caller's, which then replaces it, as with a highest bid.
    fn is_tested_figure(&self, act: &Operation, column: &str) -> bool {
        let derived = &self.own.derived;
        is_summary(derived, self.read)
            && reads_one_table(derived, self.read)
            && !column.ends_with("_at")
            && assignment(derived, act, column).is_some_and(|own| !own.parameters.is_empty())
    }

    /// The rival has moved the row on by another statement, as when one call approves and one cancels.
    fn rival_decides_otherwise(&self, act: &Operation) -> bool {
        self.read.variable().is_some()
            && text_of(&self.own.derived, act) != text_of(&self.rival.derived, self.overwrite)
    }

    /// Whether the acts do more when they are done twice.
    fn accumulates(&self) -> bool {
        self.acts.iter().any(|act| {
            let adds_to = |column: &String| {
                let counts_changes = COUNTS_OF_CHANGES.iter().any(|word| column.contains(word));
                !counts_changes
                    && assignment(&self.own.derived, act, column).is_some_and(|own| own.accumulates)
            };
            matches!(act.kind, Kind::Insert | Kind::Append) || act.writes.iter().any(adds_to)
        })
    }

    /// Both calls look at a set of rows as a whole, as for its last administrator, and each changes or removes one.
    fn breaks_rule_of_set(&self, check: &Check) -> Option<&'a Operation> {
        let derived = &self.own.derived;
        let changes_set = |act: &&Operation| {
            let takes_part = act.kind == Kind::Delete || !act.writes.is_disjoint(&self.read.reads);
            let is_on_one_row = act.variable().is_some() || send_of(act) != send_of(self.read);
            takes_part
                && is_on_one_row
                && !act.kind.creates()
                && !takes_from(derived, self.read, act)
        };
        let is_about_set = self.read.variable().is_none()
            && self.read.kind == Kind::Read
            && (self.read.shown == Some(Shown::Missed) || check.weighs_rows(derived, self.read))
            && is_summary(derived, self.read);
        self.acts_on_rows().find(changes_set).filter(|_| is_about_set && self.rival_has_check())
    }

    /// This is write skew over two tables or two rows: the call in turn changes what its rival has checked.
    fn breaks_rivals_check(&self) -> Option<&'a Operation> {
        let rivals_check =
            self.rival.checks.of(self.way_back).filter(|_| self.way_back.kind == Kind::Read);
        let derived = &self.own.derived;
        let is_on_other_row = self.read.variable().is_some()
            && self.read.row != self.closing.row
            && !takes_from(derived, self.read, self.closing);
        let are_updates = self.closing.kind == Kind::Update && self.overwrite.kind == Kind::Update;
        let is_on_other_column = self.read.variable().is_some()
            && are_updates
            && self.closing.writes.is_disjoint(&self.overwrite.writes);
        let is_elsewhere =
            self.read.table != self.closing.table || is_on_other_row || is_on_other_column;
        let is_direct = |transaction: &Gathered, read, act| {
            is_summary(&transaction.derived, read)
                && share_a_subject(&transaction.derived, read, act)
        };
        let is_skew = self.has_plain_checks()
            && self.acts.contains(&self.closing)
            && is_elsewhere
            && rivals_check.is_some_and(|check| check.has_act(self.overwrite))
            && !is_side_effect(&self.rival.derived, self.overwrite)
            && is_direct(self.own, self.read, self.closing)
            && is_direct(self.rival, self.way_back, self.overwrite);
        is_skew.then_some(self.closing)
    }

    /// In a span, a check that joins tables is mostly one of permissions, which no rival means to rely on.
    fn has_plain_checks(&self) -> bool {
        let are_blocks = self.own.extent == Extent::Block && self.rival.extent == Extent::Block;
        are_blocks
            || reads_one_table(&self.own.derived, self.read)
                && reads_one_table(&self.rival.derived, self.way_back)
    }

    /// One write stores figures from before the rival's commit and from after it.
    fn stores_two_states(&self) -> Option<&'a Operation> {
        let derived = &self.own.derived;
        let is_stored_by =
            |act: &Operation, read| is_summary(derived, read) && takes_from(derived, read, act);
        let is_stored = self.own.extent == Extent::Block
            && self.closing.kind == Kind::Read
            && send_of(self.closing) != send_of(self.read)
            && self
                .acts
                .iter()
                .any(|act| is_stored_by(act, self.read) && is_stored_by(act, self.closing));
        is_stored.then_some(self.closing)
    }
}
