//! The reference interpreter. It shares neither the encoding of values nor the collector with
//! compiled code, so that `diff` can catch their bugs.

mod arena;
mod array;
mod execute;
mod heap;
mod library;
mod lists;
mod machine;
mod operators;
mod strings;
mod task;
mod value;

use unstack_runtime::fault::Fault;
use unstack_runtime::svml::common::Notation;

use super::program::Program;
use crate::vm::{Host, Stop};
use library::Library;
use machine::Machine;
use value::{Halt, Value};

pub fn run(program: &Program, show_result: bool, host: &mut Host<'_>) -> Result<(), Stop> {
    let watched = !host.attached || host.deadline.is_some();
    let mut machine = Machine::new(Library::new(program, host));
    let result = if watched { machine.run::<true>() } else { machine.run::<false>() };
    let Machine { library, site, .. } = &mut machine;
    library.note_peak();
    let shown = result.and_then(|result| match result {
        Value::Undefined => Ok(()),
        _ if !show_result => Ok(()),
        _ => library.display(result, None, Notation::Plain),
    });
    shown.map_err(|halt| match *halt {
        Halt::Host(stop) => stop,
        Halt::Fault(fault) => {
            let origin = program.functions[site.function].origins[site.next.saturating_sub(1)];
            Fault::new(fault.kind(), fault.detail(&library.heap), origin.address).into()
        }
    })
}
