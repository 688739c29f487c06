//! Adds, changes and drops triggers, policies and rules.

use super::{Claim, Condition, Edited, Editor, IfMissing, IfTaken, Stop};
use crate::schema::{Attach, Formula, Object, Presence, RelationId, RoutineOid};
use crate::sql::{Attached, Attachment, Firing, Name, Reach};

impl Attach {
    fn is(&self, kind: Attachment, name: &str) -> bool {
        self.kind == kind && self.name == name
    }

    /// Whether this is one clause of a policy, and not the entry for the policy itself.
    pub fn is_policy_clause(&self) -> bool {
        self.kind == Attachment::Policy && self.what.clause.is_some()
    }
}

impl Editor<'_> {
    fn attached_presence(&self, id: RelationId, kind: Attachment, name: &str) -> Option<Presence> {
        let namesakes = self.schema[id].attachments.iter().filter(|old| old.is(kind, name));
        namesakes.map(|old| old.presence).max()
    }

    /// Whether the schema lists the trigger, policy or rule that the statement needs.
    fn find_attached(&self, id: RelationId, kind: Attachment, name: &str) -> Edited<bool> {
        match self.attached_presence(id, kind, name) {
            Some(presence) => self.rely_on(presence).map(|()| true),
            None if Condition::UndefinedObject.is_caught_by(self.handled) => {
                Err(Stop::Caught(Condition::UndefinedObject))
            }
            // The object is not listed, but that is no error, since an extension may have created it.
            None => Ok(false),
        }
    }

    pub(super) fn attach(
        &mut self,
        id: RelationId,
        kind: Attachment,
        name: &str,
        what: &Attached,
        if_taken: IfTaken,
    ) -> Edited {
        match self.claim(self.attached_presence(id, kind, name), if_taken)? {
            Claim::Lost => return Ok(()),
            Claim::Won | Claim::Contested => self.remove_attachments(id, |old| old.is(kind, name)),
            Claim::Free => {}
        }
        // A constraint trigger fails if a constraint has its name. The error is not one that the
        // replay foresees, so a handler may or may not catch it.
        if what.is_constraint && self.schema[id].constraints().any(|(own, _)| own == name) {
            self.rely_on(Presence::Possible)?;
        }
        self.push_attached(id, kind, name, what)
    }

    fn push_attached(
        &mut self,
        id: RelationId,
        kind: Attachment,
        name: &str,
        what: &Attached,
    ) -> Edited {
        let mut formula = match &what.clause {
            Some((_, phrase)) => self.schema.formula(id, phrase, self.path),
            None => Formula::default(),
        };
        for column in self.columns(id, &what.columns)? {
            formula.uses.add(Object::Column(id, column), Presence::Sure);
        }
        let function = what.function.as_ref().and_then(|name| self.trigger_function(name));
        match (function, &what.function) {
            (Some(function), _) => formula.uses.add(Object::Routine(function), Presence::Sure),
            (None, Some(name)) => {
                self.rely_on(Presence::Possible)?;
                formula.uses.outside_calls.push(name.clone());
            }
            (None, None) => {}
        }
        let attached = Attach {
            kind,
            name: name.to_owned(),
            presence: self.certainty,
            epoch: self.schema.epoch,
            what: what.clone(),
            constraint_name: what.is_constraint.then(|| name.to_owned()),
            function,
            firing: Some(Firing::Ordinary),
            formula,
        };
        self.schema[id].attachments.push(attached);
        Ok(())
    }

    fn trigger_function(&self, name: &Name) -> Option<RoutineOid> {
        let overloads = self.schema.visible_routines(name, self.path);
        overloads.into_iter().find(|routine| routine.signature.is_empty()).map(|routine| routine.id)
    }

    pub(super) fn set_policy_clause(
        &mut self,
        id: RelationId,
        name: &str,
        what: &Attached,
    ) -> Edited {
        let clause = |what: &Attached| what.clause.as_ref().map(|(clause, _)| *clause);
        if !self.find_attached(id, Attachment::Policy, name)? {
            self.push_attached(id, Attachment::Policy, name, &Attached::default())?;
        }
        self.remove_attachments(id, |old| {
            old.is(Attachment::Policy, name) && clause(&old.what) == clause(what)
        });
        self.push_attached(id, Attachment::Policy, name, what)
    }

    pub(super) fn detach(
        &mut self,
        id: RelationId,
        kind: Attachment,
        name: &str,
        if_missing: IfMissing,
    ) -> Edited {
        if if_missing == IfMissing::Skip || self.find_attached(id, kind, name)? {
            self.remove_attachments(id, |old| old.is(kind, name));
        }
        Ok(())
    }

    pub(super) fn rename_attached(
        &mut self,
        id: RelationId,
        kind: Attachment,
        name: &str,
        to: &str,
    ) -> Edited {
        if !self.find_attached(id, kind, name)? || name == to {
            return Ok(());
        }
        let holder = self.attached_presence(id, kind, to);
        match self.claim(holder, IfTaken::Fail(Condition::DuplicateObject))? {
            Claim::Lost => return Ok(()),
            Claim::Won => self.remove_attachments(id, |old| old.is(kind, to)),
            Claim::Free | Claim::Contested => {}
        }
        let mut renamed = self.schema[id].attachments.clone();
        renamed.retain(|old| old.is(kind, name));
        self.remove_attachments(id, |old| old.is(kind, name));
        for mut attached in renamed {
            to.clone_into(&mut attached.name);
            attached.presence = attached.presence.min(self.certainty);
            self.schema[id].attachments.push(attached);
        }
        Ok(())
    }

    pub(super) fn set_firing(
        &mut self,
        id: RelationId,
        trigger: Option<&str>,
        firing: Firing,
        reach: Reach,
    ) {
        let is_sure = self.is_sure();
        // Enabling them again does not clear this, since rows without a parent may have come in meanwhile.
        let may_mean_keys = trigger.is_none_or(|name| name.starts_with("RI_ConstraintTrigger"));
        self.schema[id].keys_may_be_off |=
            may_mean_keys && matches!(firing, Firing::Never | Firing::Replica);
        let is_meant = |it: &&mut Attach| {
            it.kind == Attachment::Trigger && trigger.is_none_or(|name| it.name == name)
        };
        for attached in self.schema[id].attachments.iter_mut().filter(is_meant) {
            let is_known = is_sure || attached.firing == Some(firing);
            attached.firing = is_known.then_some(firing);
        }
        // Whether the change reaches a partition's own triggers depends on PostgreSQL's version.
        if reach == Reach::Descendants {
            for partition in self.partitions(id) {
                self.at_most(Presence::Possible, |it| {
                    it.set_firing(partition, trigger, firing, Reach::Only)
                });
            }
        }
    }
}
