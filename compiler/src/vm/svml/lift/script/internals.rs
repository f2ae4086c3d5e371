//! Generates the procedures that wrap VM-internal (host) functions.
//!
//! A wrapper takes an array of arguments, passes it to C, and calls the library to build the result. The
//! analysis sees the wrapper as ordinary code, so it needs no model of what C can return.

use unstack_runtime::svml::common::Primitive;

use super::code::*;
use super::writer::ProcWriter;

/// The wrapper of an internal function, generated on first use.
pub fn procedure(script: &mut Script, id: u32) -> Proc {
    if let Some(&known) = script.internals.get(&id) {
        return known;
    }
    let proc = script.declare(ProcOrigin::Internal(id), 1);
    script.procedures[proc].has_rest = true;
    script.internals.insert(id, proc);
    let mut writer = ProcWriter::new(script, proc);
    writer.all([StackOp::Dup, StackOp::Primitive(Primitive::HostCall, 1), StackOp::Pop]);
    writer.call_library("$host_result", 1, false);
    writer.push(StackOp::Return);
    writer.finish();
    proc
}
