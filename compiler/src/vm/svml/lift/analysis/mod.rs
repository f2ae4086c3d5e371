//! Whole-program type inference: the type of every value, the contents of every object, and the callees of
//! every call. Nothing here is speculation, so no guard protects these results.
//!
//! The algorithm is sparse conditional propagation (Wegman and Zadeck, 1991) over the HIR, combined with
//! points-to analysis and call graph construction in one fixpoint. It works on *instances*, which are
//! [clones](cloning) of procedures. A *node* holds a type. It is either a value of an instance, or a
//! *cell*: a global, an instance's result, or a field of an allocation site.
//!
//! The lattice is in [`types`]. Every node starts at bottom, and only the program's entry block starts
//! reachable. An instruction is evaluated once its block is reachable and its operands have values, and
//! again whenever a node that it read changes. In `let i = 0; while (i < 10) { i = i + 1; }`, the loop's
//! parameter goes through `0`, `0..1` and, by widening, `0..16`; in the body it is refined to `0..9`.
//!
//! **Termination.** A write only ever joins. Cloning bounds the instances, and so the sites and nodes.
//! Kinds and site sets are finite, and every cycle of nodes has one whose interval is widened.
//!
//! **Soundness.** At the fixpoint, each reachable instruction's [transfer function](operations) has been
//! applied to the final types of its inputs. By induction on the steps of an execution, every value that
//! occurs is in its node's type.

mod call_graph;
mod cloning;
mod fields;
mod fixpoint;
pub mod intervals;
mod operations;
pub mod points_to;
mod results;
mod solver;
pub mod types;

pub use self::fixpoint::analyse;
pub use self::results::{
    CallTargets, DirectCallee, FlowEdge, FlowNode, Instance, InstanceData, InstanceStep, SiteField,
    TypeAnalysis, ValueCopy,
};
