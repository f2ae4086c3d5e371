//! Names variables and code positions in reports: by source name and line if there is a source, and
//! otherwise by slot and address.

use cranelift_entity::SecondaryMap;

use super::code::{Proc, ProcOrigin, Script, StackOp, Var};
use crate::ir::Listing;

pub struct ReportNames<'a> {
    script: &'a Script,
    source: Option<&'a Listing>,
    variables: SecondaryMap<Var, Option<&'a str>>,
}

impl<'a> ReportNames<'a> {
    pub fn new(script: &'a Script, source: Option<&'a Listing>) -> Self {
        let mut variables = SecondaryMap::new();
        for procedure in
            script.procedures.values().filter(|procedure| matches!(procedure.origin, ProcOrigin::Bytecode(_)))
        {
            for (&op, address) in procedure.code.iter().zip(&procedure.addresses) {
                if let StackOp::Load(var) = op
                    && let Some(name) = source.and_then(|source| source.subjects.get(address))
                {
                    variables[var] = Some(name.as_str());
                }
            }
        }
        Self { script, source, variables }
    }

    /// The name of a variable as seen from the procedure `user`.
    pub fn variable(&self, var: Var, user: Proc) -> String {
        let outer = if self.script.owner(var) == user { "" } else { "outer " };
        self.variables[var]
            .map_or_else(|| format!("{outer}slot {}", self.script.vars[var].slot), str::to_owned)
    }

    pub fn place(&self, address: u32) -> String {
        match self.source.and_then(|source| Some(source.locate(source.line_at(address)?).1)) {
            Some(line) => format!("line {line}"),
            None => format!("{address:#06x}"),
        }
    }
}
