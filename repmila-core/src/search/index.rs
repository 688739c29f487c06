//! Groups all accesses of a workload by table, and by how they can take part in a cycle.

use std::collections::HashMap;

use crate::access::{Effect, Path, Role, Tables};
use crate::rules::paths_of;
use crate::rules::row_versions::replaces_version;
use crate::{Template, Tracking, Workload};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub path: usize,
    pub access: usize,
}

/// Most accesses share their role with many others, so the search mostly visits classes.
pub(super) struct Class {
    pub role: Role,
    pub members: Vec<Place>,
}

pub(crate) struct Index<'w> {
    pub(super) templates: &'w [Template],
    pub(super) tables: Tables<'w>,
    pub(super) paths: Vec<Path<'w>>,
    /// For each template, its stretch of `paths`.
    starts: Vec<usize>,
    /// For each table.
    pub(super) classes: Vec<Vec<Class>>,
    /// For each table, the accesses that make a new version of a row. Empty in the paper's model.
    pub(super) rewriters: Vec<Vec<Place>>,
}

impl<'w> Index<'w> {
    pub fn new(workload: &'w Workload) -> Self {
        let templates = workload.templates();
        let tables = Tables::new(templates);
        let (mut paths, mut starts) = (Vec::new(), vec![0]);
        for (position, template) in templates.iter().enumerate() {
            paths.extend(paths_of(position, template, &tables));
            starts.push(paths.len());
        }
        let mut anything = vec![Effect::default(); tables.count()];
        for access in paths.iter().flat_map(|path| &path.accesses) {
            anything[access.table] |= access.effect;
        }
        let mut classes: Vec<Vec<Class>> = anything.iter().map(|_| Vec::new()).collect();
        let (mut known, mut rewriters) = (HashMap::new(), vec![Vec::new(); tables.count()]);
        for (position, path) in paths.iter_mut().enumerate() {
            let conflicting: Vec<_> = (0..path.accesses.len())
                .filter(|&a| path.accesses[a].effect.conflicts(&anything[path.accesses[a].table]))
                .collect();
            for (access, own) in path.accesses.iter().enumerate() {
                if workload.tracking == Tracking::RowVersions && replaces_version(own) {
                    rewriters[own.table].push(Place { path: position, access });
                }
            }
            for &access in &conflicting {
                let table = path.accesses[access].table;
                let role = Role::of(path, access, &conflicting);
                let class = *known.entry((table, role)).or_insert_with(|| {
                    classes[table].push(Class { role, members: Vec::new() });
                    classes[table].len() - 1
                });
                path.accesses[access].class = Some(class);
                classes[table][class].members.push(Place { path: position, access });
            }
        }
        Self { templates, tables, paths, starts, classes, rewriters }
    }

    pub(super) fn paths_of(&self, template: usize) -> &[Path<'w>] {
        &self.paths[self.starts[template]..self.starts[template + 1]]
    }

    pub(super) fn template_at(&self, place: Place) -> usize {
        self.paths[place.path].template
    }
}
