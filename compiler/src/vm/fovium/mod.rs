//! Fovium.

use super::{Generated, Likeness, Refusal, Vm};

pub static VM: Vm = Vm {
    name: "fovium",
    extensions: &[],
    recognise: |_| Likeness::None,
    load: |_, _| Err(Refusal::at_offset(0, "this VM is not supported yet")),
    assemble: |_| Err(Refusal::at_offset(0, "this VM is not supported yet")),
    generate: |_| Generated::default(),
    features: Vec::new,
};
