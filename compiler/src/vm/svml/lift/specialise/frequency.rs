//! Estimates how often each instruction runs, from the loops and recursions around it and around its callers.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::ir::Block;
use crate::ir::cfg::reverse_postorder;
use crate::vm::svml::lift::analysis::{CallTargets, FlowNode, TypeAnalysis};

/// What a loop or a recursion multiplies a frequency by.
const ITERATIONS: f64 = 8.0;
const MAX_DEPTH: u32 = 9;

/// A cell, and an instruction that never runs, has the frequency 0.
pub type Frequencies = SecondaryMap<FlowNode, f64>;

#[derive(Clone, Copy)]
struct Call {
    /// An instance's index, or the one after the last for a megamorphic call.
    callee: usize,
    loop_depth: u32,
}

pub fn estimate(analysis: &TypeAnalysis) -> Frequencies {
    let (mut frequencies, depths) = (Frequencies::new(), instance_depths(analysis));
    for &instance in &analysis.live {
        for step in analysis.steps_of(instance) {
            let depth = (depths[instance.index()] + step.loop_depth()).min(MAX_DEPTH);
            frequencies[step.node] = ITERATIONS.powi(depth as i32);
        }
    }
    frequencies
}

/// The most loops and recursions on a chain of calls from the entry to each instance.
fn instance_depths(analysis: &TypeAnalysis) -> Vec<u32> {
    let megamorphic = analysis.instances.len();
    let mut calls: Vec<Vec<Call>> = vec![Vec::new(); megamorphic];
    for &instance in &analysis.live {
        for step in analysis.steps_of(instance) {
            let call = |callee: usize| Call { callee, loop_depth: step.loop_depth() };
            match analysis.targets.get(&step.node) {
                Some(CallTargets::Direct { callees, .. }) => {
                    calls[instance.index()].extend(callees.iter().map(|callee| call(callee.instance.index())))
                }
                Some(CallTargets::Megamorphic) => calls[instance.index()].push(call(megamorphic)),
                None => {}
            }
        }
    }
    calls.push(
        analysis.indirect.values().map(|instance| Call { callee: instance.index(), loop_depth: 0 }).collect(),
    );
    let order = reverse_postorder(calls.len(), |caller| {
        calls[caller.index()].iter().map(|call| Block::new(call.callee))
    });
    let (mut is_seen, mut is_recursive) = (vec![false; calls.len()], vec![false; calls.len()]);
    for caller in order.iter().map(|caller| caller.index()) {
        is_seen[caller] = true;
        calls[caller].iter().for_each(|call| is_recursive[call.callee] |= is_seen[call.callee]);
    }
    let mut depths = vec![0; calls.len()];
    for caller in order.iter().map(|caller| caller.index()) {
        is_seen[caller] = false;
        depths[caller] += u32::from(is_recursive[caller]);
        for call in calls[caller].iter().filter(|call| is_seen[call.callee]) {
            depths[call.callee] = depths[call.callee].max(depths[caller] + call.loop_depth);
        }
    }
    depths
}
