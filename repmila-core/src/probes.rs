//! Finds the probes of new keys that a plan can do without.

use std::collections::BTreeSet;

use crate::search::{Index, can_be_split};
use crate::{Level, Template, Workload};

/// For each template, the tables whose new keys it probes although no cycle could pass that way.
/// All of those probes can be left out together, provided that `levels` is robust with them.
pub fn spare_key_probes(workload: &Workload, levels: &[Level]) -> Vec<BTreeSet<String>> {
    if workload.templates().iter().all(|template| probed_tables(template).is_empty()) {
        return vec![BTreeSet::new(); workload.templates().len()];
    }
    let index = Index::new(workload);
    let mut all_spare = Vec::new();
    for (position, template) in workload.templates().iter().enumerate() {
        let mut spare = BTreeSet::new();
        for table in probed_tables(template) {
            // The probe of a new key matters only to a split of its own template, and only
            // SERIALIZABLE relies on it.
            let needed = levels[position] == Level::Serializable
                && can_be_split(&index, position, &without_probe(template, table), levels);
            if !needed {
                spare.insert(table.to_owned());
            }
        }
        all_spare.push(spare);
    }
    all_spare
}

fn probed_tables(template: &Template) -> BTreeSet<&str> {
    let probed = template.operations().filter(|operation| operation.keys.new_key_probed);
    probed.map(|operation| operation.table.as_str()).collect()
}

fn without_probe(template: &Template, table: &str) -> Template {
    let mut template = template.clone();
    for operation in template.operations_mut().filter(|operation| operation.table == table) {
        operation.keys.new_key_probed = false;
    }
    template
}
