//! Writes the procedures that stand for VM-internal functions.
//!
//! Each takes an array of its arguments, hands that to C, and has the library build the result. The
//! analyses see that as ordinary code, so they need know nothing of what C can return.

use unstack_runtime::svml::common::Primitive;

use super::writer::Writer;
use super::*;

/// Written when it is first needed.
pub fn procedure(script: &mut Script, id: u32) -> Proc {
    if let Some(&known) = script.internals.get(&id) {
        return known;
    }
    let proc = script.declare(Origin::Internal(id), 1);
    script.procedures[proc].has_rest = true;
    script.internals.insert(id, proc);
    let mut writer = Writer::new(script, proc, 0, 0);
    writer.all([Op::Dup, Op::Primitive(Primitive::HostCall, 1), Op::Pop]);
    writer.call_library("%host_result", 1, false);
    writer.push(Op::Return);
    writer.finish();
    proc
}
