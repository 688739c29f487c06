//! Groups all accesses of a workload by table, and by how they can take part in a cycle.

use std::collections::HashMap;

use crate::access::{Effect, Path, Role, Tables};
use crate::rules::freed_keys::has_probed_conflict;
use crate::rules::paths_of;
use crate::rules::row_versions::replaces_version;
use crate::template::TemplateId;
use crate::{Level, Template, Tracking, Workload};

/// One access of one path, by its positions in [`Index::paths`] and in that path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub path: usize,
    pub access: usize,
}

/// The accesses to one table that have the same role. Most accesses share their role with many others, so the search mostly visits classes.
pub(super) struct Class {
    pub role: Role,
    pub members: Vec<Place>,
}

pub(crate) struct Index<'w> {
    pub(super) templates: &'w [Template],
    pub(super) tables: Tables<'w>,
    pub(super) paths: Vec<Path<'w>>,
    /// For each template, the position of its first path. A last entry has the number of all paths.
    starts: Vec<usize>,
    /// For each table, the classes of its accesses that conflict with any.
    pub(super) classes: Vec<Vec<Class>>,
    /// For each table, the accesses that make a new version of a row. Empty in the paper's model.
    pub(super) rewriters: Vec<Vec<Place>>,
    /// For each table, the accesses that take a key which another row can have had.
    takers: Vec<Vec<Place>>,
}

impl<'w> Index<'w> {
    pub fn new(workload: &'w Workload) -> Self {
        let templates = workload.templates();
        let tables = Tables::new(workload);
        let mut paths = Vec::new();
        let mut starts = vec![0];
        for (position, template) in templates.iter().enumerate() {
            paths.extend(paths_of(position, template, &tables));
            starts.push(paths.len());
        }
        let classes = classify(&mut paths, tables.count());
        let mut rewriters = vec![Vec::new(); tables.count()];
        let mut takers = vec![Vec::new(); tables.count()];
        for (path, own) in paths.iter().enumerate() {
            for (access, own) in own.accesses.iter().enumerate() {
                if workload.tracking == Tracking::RowVersions && replaces_version(own) {
                    rewriters[own.table].push(Place { path, access });
                }
                if own.effect.reuses {
                    takers[own.table].push(Place { path, access });
                }
            }
        }
        Self { templates, tables, paths, starts, classes, rewriters, takers }
    }

    /// Whether a transaction can take a key of `table` unseen by SERIALIZABLE, beside the template at `split`,
    /// which probes all its new keys of that table.
    pub(super) fn has_unseen_taker(&self, table: usize, split: usize, levels: &[Level]) -> bool {
        self.takers[table].iter().any(|place| {
            let path = &self.paths[place.path];
            let access = &path.accesses[place.access];
            let is_tracked = path.template == split
                || levels[path.template] == Level::Serializable && !access.takes_unchecked_key;
            !(is_tracked && has_probed_conflict(path.lines[access.line].operation))
        })
    }

    pub fn template(&self, id: TemplateId) -> &'w Template {
        &self.templates[id.0]
    }

    /// The paths that `template` would have in the place of the one with this id.
    pub fn paths_with<'t>(&self, id: TemplateId, template: &'t Template) -> Vec<Path<'t>> {
        paths_of(id.0, template, &self.tables)
    }

    pub(super) fn paths_of(&self, template: usize) -> &[Path<'w>] {
        &self.paths[self.starts[template]..self.starts[template + 1]]
    }

    pub(super) fn template_at(&self, place: Place) -> usize {
        self.paths[place.path].template
    }
}

/// The classes of each table. It gives each access its class, unless the access conflicts with nothing.
fn classify(paths: &mut [Path<'_>], table_count: usize) -> Vec<Vec<Class>> {
    let mut done_to_table = vec![Effect::default(); table_count];
    for access in paths.iter().flat_map(|path| &path.accesses) {
        done_to_table[access.table] |= access.effect;
    }
    let mut classes: Vec<Vec<Class>> = (0..table_count).map(|_| Vec::new()).collect();
    let mut class_of_role = HashMap::new();
    for (position, path) in paths.iter_mut().enumerate() {
        let has_conflict = |access: &usize| {
            let own = &path.accesses[*access];
            own.effect.conflicts(&done_to_table[own.table])
        };
        let conflicting: Vec<_> = (0..path.accesses.len()).filter(has_conflict).collect();
        for &access in &conflicting {
            let table = path.accesses[access].table;
            let role = Role::of(path, access, &conflicting);
            let class = *class_of_role.entry((table, role)).or_insert_with_key(|(_, role)| {
                classes[table].push(Class { role: role.clone(), members: Vec::new() });
                classes[table].len() - 1
            });
            path.accesses[access].class = Some(class);
            classes[table][class].members.push(Place { path: position, access });
        }
    }
    classes
}
