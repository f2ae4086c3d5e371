//! The reference interpreter. It shares neither the encoding of values nor the collector with
//! compiled code, so that `diff` can catch their bugs.

mod arena;
mod array;
mod execute;
mod heap;
mod internals;
mod library;
mod lists;
mod machine;
mod operators;
mod server;
mod strings;
mod task;
mod value;

use unstack_runtime::backtrace::{Entry, write_entries};
use unstack_runtime::fault::Fault;
use unstack_runtime::svml::common::Notation;

use super::program::Program;
use super::source::Compiled;
use crate::vm::{Flags, Host, Stop};
use library::Library;
use machine::{Machine, Site};
use server::Server;
use value::{Halt, Value};

/// `compiled` is given for a program that was compiled from Source.
pub fn run(
    program: &Program,
    compiled: Option<&Compiled>,
    flags: &Flags,
    host: &mut Host<'_>,
) -> Result<(), Stop> {
    let covers = host.coverage.is_some();
    let mut server = (!flags.host.is_empty()).then(|| Server::start(&flags.host, host)).transpose()?;
    server.as_mut().map(|server| server.receive(host)).transpose()?;
    let mut machine = Machine::new(Library::new(program, host, server));
    let result = if covers { machine.run::<true>() } else { machine.run::<false>() };
    machine.library.note_peak();
    let shown = result.and_then(|result| match result {
        Value::Undefined => Ok(()),
        _ if flags.no_result => Ok(()),
        _ => machine.library.display(result, None, Notation::Plain),
    });
    let ending = shown.map_err(|halt| match *halt {
        Halt::Host(stop) => stop,
        Halt::Fault(fault) => {
            let address = address_of(program, machine.site);
            let subject = compiled.and_then(|compiled| compiled.listing.subjects.get(&address));
            let detail = fault.detail_about(&machine.library.heap, subject.map(String::as_str));
            let backtrace = compiled.map(|compiled| backtrace(&machine, compiled)).unwrap_or_default();
            Fault { kind: fault.kind(), detail, address, backtrace }.into()
        }
    });
    let server = machine.library.server.take().filter(|_| !matches!(ending, Err(Stop::TimedOut)));
    ending.and(server.map_or(Ok(()), |server| server.finish(machine.library.host)))
}

fn address_of(program: &Program, site: Site) -> u32 {
    program.functions[site.function].origins[site.next.saturating_sub(1)].address
}

fn backtrace(machine: &Machine<'_, '_>, Compiled { listing, file_name, .. }: &Compiled) -> String {
    let (mut text, quotes) = (String::new(), listing.quotes());
    let describe = |site: Site| {
        let address = address_of(machine.program, site);
        let in_listing = listing.lines[&address];
        let (file, line) = listing.position(file_name, in_listing);
        let routine = &machine.program.functions[site.function].name;
        Entry { address, routine, file, line, quote: &quotes[in_listing as usize - 1] }
    };
    write_entries(&mut text, machine.backtrace(), describe).expect("a string takes any text");
    text
}
