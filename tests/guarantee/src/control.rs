//! Wrong analyses. A search that does not catch these says nothing by finding no violation.

use repmila_core::__private::{Body, Flow};
use repmila_core::{Kind, Level, Operation, Row, Template, Workload};

use crate::Result;
use crate::application::Application;
use crate::planned::Planned;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Control {
    /// Every function runs at READ COMMITTED.
    ReadCommitted,
    /// An operation on any branch is taken to be certain.
    EveryBranchRuns,
    /// All variables of one table are taken to name one row.
    OneRowPerTable,
    /// A keyed lock or write is taken to find its row.
    RowsAlwaysExist,
    /// A lock is taken for a write.
    LocksAreWrites,
    /// A PL/pgSQL function is read without its exception handlers.
    NoErrorIsCaught,
    /// A partial unique index is taken to cover every row.
    PartialIndexesAreKeys,
    /// The first column of a composite key is taken for the whole key.
    PartOfAKeyIsAKey,
    /// Row policies are overlooked.
    NoRowIsHidden,
}

impl Control {
    /// The levels that the wrong analysis gives, if it gives any.
    pub fn levels(
        self,
        application: &Application,
        planned: &Planned,
    ) -> Result<Option<Vec<Level>>> {
        if self == Self::ReadCommitted {
            return Ok(Some(vec![Level::ReadCommitted; planned.functions.len()]));
        }
        if let Some(misread) = self.misread_application(application) {
            return Ok(Planned::new(&misread)?.ok().map(|misplanned| misplanned.levels()));
        }
        let mut templates = planned.workload.templates().to_vec();
        templates.iter_mut().for_each(|template| self.distort(template));
        Ok(Workload::new(templates).lowest().ok())
    }

    /// The plan that the wrong analysis makes where the right one stops the build, if it makes one.
    pub fn plan_despite_refusal(self, application: &Application) -> Result<Option<Planned>> {
        match self.misread_application(application) {
            Some(misread) => Ok(Planned::new(&misread)?.ok()),
            None => Ok(None),
        }
    }

    /// The application as the wrong analysis reads it. It is `None` if that reads the schema rightly.
    fn misread_application(self, application: &Application) -> Option<Application> {
        let schema: String =
            application.schema.lines().map(|line| self.misread(line) + "\n").collect();
        if schema == application.schema {
            None
        } else {
            Some(Application { schema, ..application.clone() })
        }
    }

    /// What the wrong analysis takes one definition of the schema to say.
    fn misread(self, definition: &str) -> String {
        match self {
            Self::NoErrorIsCaught => match definition.split_once(" EXCEPTION WHEN ") {
                Some((body, _)) => format!("{body} END $$;"),
                None => definition.to_owned(),
            },
            Self::PartialIndexesAreKeys => definition.replace(" WHERE live = 1", ""),
            Self::PartOfAKeyIsAKey => definition.replace("PRIMARY KEY (id, g)", "PRIMARY KEY (id)"),
            Self::NoRowIsHidden
                if definition.contains("POLICY") || definition.contains("SECURITY") =>
            {
                String::new()
            }
            _ => definition.to_owned(),
        }
    }

    fn distort(self, template: &mut Template) {
        if self == Self::EveryBranchRuns {
            *template = Template::new(template.name.clone(), straighten(template.body()));
        }
        template.operations_mut().for_each(|operation| self.distort_operation(operation));
    }

    fn distort_operation(self, operation: &mut Operation) {
        match self {
            Self::OneRowPerTable if operation.variable().is_some() => {
                operation.row = Row::Variable(format!("{}{:?}", operation.table, operation.by));
            }
            Self::RowsAlwaysExist => operation.may_miss = false,
            Self::LocksAreWrites if operation.kind == Kind::Lock => {
                let is_key = |column: &&String| *column == "id" || operation.by.contains(*column);
                operation.writes = operation.reads.iter().filter(|c| !is_key(c)).cloned().collect();
                operation.kind = Kind::Update;
            }
            _ => {}
        }
    }
}

fn straighten(body: &Body) -> Body {
    let straight = |flow: &Flow<_>| match flow {
        Flow::Do(_) => vec![flow.clone()],
        Flow::Repeat(body) => vec![Flow::Repeat(straighten(body))],
        _ => flow.parts().iter().flat_map(straighten).collect(),
    };
    body.iter().flat_map(straight).collect()
}
