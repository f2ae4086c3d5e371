//! Decides what to compile, and builds a [`graph`] for each routine and region. Nothing here emits IR.
//!
//! [`survey::plan`] is the entry point. It has [`routines`] and [`regions`] choose the entries and the
//! inlining, and both of those have [`walk`] build each graph.

mod depths;
pub mod effect;
pub mod graph;
pub mod hint;
mod inline_data;
pub mod layout;
pub mod plan;
mod regions;
mod routines;
pub mod survey;
mod targets;
pub mod walk;
