//! What a lock file says of its group locks: who shares them, and which keys they have.

use std::collections::BTreeMap;

use repmila_core::__private::{Grouping, Sharing};
use repmila_core::Template;

use crate::derive::find_table;
use crate::project::settings::{read_group, spell_group};
use crate::rewrite::GroupKeys;
use crate::schema::Schema;

/// For each group lock, as `promote` spells it, the [summary](GroupKeys::summary) of its keys.
#[derive(Clone, Debug, Default)]
pub struct RecordedGroups(pub(super) BTreeMap<String, String>);

impl RecordedGroups {
    pub(super) fn of(sharing: &Sharing, schema: &Schema) -> Self {
        let mut groups = BTreeMap::new();
        for (grouping, shared_by) in sharing {
            if let Some(summary) = keys_in(schema, grouping) {
                groups.insert(spell_group(grouping, *shared_by), summary);
            }
        }
        Self(groups)
    }

    pub fn sharing(&self) -> Sharing {
        self.0.keys().filter_map(|entry| read_group(entry)).collect()
    }

    /// The group locks that `other` lacks, or has with other keys, as `promote` spells them.
    pub fn missing_from(&self, other: &Self) -> Vec<String> {
        let lost = self.0.iter().filter(|(entry, keys)| other.0.get(*entry) != Some(keys));
        lost.map(|(entry, _)| entry.clone()).collect()
    }

    /// Takes from a template each group lock whose keys would be other ones under this schema.
    pub(super) fn forget_changed(&self, template: &mut Template, schema: &Schema) {
        let has_same_keys = |grouping: &Grouping| {
            self.0.iter().any(|(entry, summary)| {
                read_group(entry).is_some_and(|(own, _)| own == *grouping)
                    && keys_in(schema, grouping).as_ref() == Some(summary)
            })
        };
        for operation in template.operations_mut() {
            operation.group_locks.retain(|lock| has_same_keys(&lock.grouping));
        }
    }
}

fn keys_in(schema: &Schema, grouping: &Grouping) -> Option<String> {
    let table = find_table(schema, &grouping.table)?;
    if schema.template_name(table) != grouping.table {
        return None;
    }
    Some(GroupKeys::of(schema, &schema[table], grouping)?.summary())
}
