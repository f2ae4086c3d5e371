//! Tests of the `unstack` command and of the executables that it builds.

mod commands;
mod debugger;
mod diff;
mod environment;
mod every_vm;
mod fovium;
mod fvm;
mod host;
mod large;
mod linking;
mod readme;
mod source;
mod support;
mod svml;
mod terminal;
