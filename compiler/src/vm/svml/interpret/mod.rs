//! The reference interpreter. It shares neither the encoding of values, nor the collector, nor any
//! analysis with compiled code, so that `diff` can catch their bugs.
//!
//! [`decode`] turns each function into three-address operations, and [`execute`] has the meaning of each.
//! [`primitives`] and [`task`] have the primitives, and [`machine`] passes control between them all.

mod arena;
mod array;
mod decode;
mod env;
mod execute;
mod function;
mod heap;
mod internals;
mod layout;
mod library;
mod lists;
mod machine;
mod operators;
mod primitives;
mod server;
mod stack;
mod strings;
mod task;
mod text;
mod value;

use unstack_runtime::backtrace::{BacktraceEntry, write_entries};
use unstack_runtime::fault::Fault;
use unstack_runtime::svml::common::Notation;

use super::program::SvmlProgram;
use super::source::CompiledSource;
use crate::vm::{Flags, Host, Stop};
use decode::DecodedFunction;
use library::Library;
use machine::SvmlMachine;
use server::Server;
use stack::{CallStack, CodePoint};
use value::{Halt, SvmlValue};

/// `compiled` is given for a program that was compiled from Source.
pub fn run(
    program: &SvmlProgram,
    compiled: Option<&CompiledSource>,
    flags: &Flags,
    host: &mut Host<'_>,
) -> Result<(), Stop> {
    let covers = host.coverage.is_some();
    let mut server = (!flags.host.is_empty()).then(|| Server::start(&flags.host, host)).transpose()?;
    server.as_mut().map(|server| server.receive(host)).transpose()?;
    let routines: Vec<_> = program.functions.iter().map(DecodedFunction::of).collect();
    let mut machine = SvmlMachine::new(Library::new(program, host, server), &routines);
    let result = if covers { machine.run::<true>() } else { machine.run::<false>() };
    machine.library.note_peak();
    let shown = result.and_then(|result| match result {
        SvmlValue::Undefined => Ok(()),
        _ if flags.no_result => Ok(()),
        _ => machine.library.display(result, None, Notation::Plain),
    });
    let ending = shown.map_err(|halt| {
        let (fault, callee) = match *halt {
            Halt::Host(stop) => return stop,
            Halt::Fault(fault) => (fault, None),
            Halt::Arity(fault, callee) => (fault, Some(callee)),
        };
        let address = address_of(machine.stack.point);
        let subject =
            compiled.and_then(|compiled| callee.as_ref().or(compiled.listing.subjects.get(&address)));
        let detail = fault.detail_about(&machine.library.heap, subject.map(String::as_str));
        let backtrace = compiled.map(|compiled| backtrace(&machine.stack, compiled)).unwrap_or_default();
        Fault { kind: fault.kind(), detail, address, backtrace }.into()
    });
    let server = machine.library.server.take().filter(|_| !matches!(ending, Err(Stop::TimedOut)));
    ending.and(server.map_or(Ok(()), |server| server.finish(machine.library.host)))
}

fn address_of(point: CodePoint<'_>) -> u32 {
    point.routine.function.origins[point.next.saturating_sub(1)].address
}

fn backtrace<'a>(
    stack: &CallStack<'a>,
    CompiledSource { listing, file_name, .. }: &CompiledSource,
) -> String {
    let (mut text, quotes) = (String::new(), listing.quotes());
    let describe = |point: CodePoint<'a>| {
        let address = address_of(point);
        let in_listing = listing.lines[&address];
        let (file, line) = listing.position(file_name, in_listing);
        let routine = &point.routine.function.name;
        BacktraceEntry { address, routine, file, line, quote: &quotes[in_listing as usize - 1] }
    };
    write_entries(&mut text, stack.backtrace(), describe).expect("a string takes any text");
    text
}
