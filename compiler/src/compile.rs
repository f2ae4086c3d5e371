//! The settings of a build, the optimisation stage, and the text of `--report`.

use crate::codegen::{self, Progress, Target};
use crate::ir::Module;
use crate::{log, opt};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub optimiser: opt::OptSettings,
    pub target: Target,
    pub strip: bool,
}

impl Settings {
    pub fn for_codegen(&self) -> codegen::CodegenSettings {
        codegen::CodegenSettings {
            target: self.target.clone(),
            verify: self.optimiser.verify,
            strip: self.strip,
        }
    }
}

pub fn optimised(mut module: Module, settings: &Settings, progress: Progress<'_>) -> Module {
    log::stage("optimising", || {
        let has_vectors = settings.target.has_vectors();
        opt::run(&mut module, settings.optimiser, has_vectors, &|done, total| {
            progress("optimising", done, total)
        })
    });
    module
}

/// The text of `--report`: each routine of the user's program, with its tier and notes.
pub fn report(module: &Module) -> String {
    let mut routines: Vec<_> =
        module.routines.values().filter(|routine| routine.tier <= crate::ir::Tier::Exact).collect();
    routines.sort_by_key(|routine| routine.address);
    let width = routines.iter().map(|routine| routine.name.len()).max().unwrap_or(0).min(40);
    let mut text = String::new();
    for routine in routines {
        text += &format!(
            "{:#06x}  {:width$}  {}\n",
            routine.address,
            routine.name.escape_debug().to_string(),
            routine.tier.name()
        );
        text.extend(routine.notes.iter().map(|note| format!("          {note}\n")));
    }
    text
}
