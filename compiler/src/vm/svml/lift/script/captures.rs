//! Closure conversion: chooses a storage class for each variable, so that no environment exists at run
//! time.
//!
//! Closures are flat. A closure copies each variable that cannot be assigned once the closure exists, and
//! holds a pointer to a box for each other variable. Globals and constants need no capture.
//!
//! ```js
//! function f(n) {          // n: Local, copied into the closure
//!     const step = 2;      // step: Constant
//!     let count = 0;       // count: Boxed, because the closure assigns it
//!     return () => count = count + step * n;
//! }
//! ```
//!
//! The analysis is one pass over the procedures, innermost first, and compares code positions instead of
//! solving a data-flow problem. That is sound because control moves to an earlier position only along a
//! backward jump, and because an environment's code is entered only through its `Open`, which creates fresh
//! variables. So a store cannot run after a capture of the same variable if it precedes the capture in the
//! code and every loop around it also contains the `Open`.

use std::collections::BinaryHeap;

use cranelift_entity::SecondaryMap;
use std::ops::Range;

use super::code::*;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum StorageClass {
    /// An SSA value of its procedure. Closures copy it, since it is never assigned after it is captured.
    #[default]
    Local,
    /// Like `Local`, but closures always see this literal, so they need no copy.
    Constant(ScriptLiteral),
    /// Like `Local`, but it holds the closure of this procedure, which refers to itself without a copy.
    Own(Proc),
    /// Static memory. The variable is at the top level and outside every loop, so it is created only once.
    Global,
    /// A box on the heap, shared by the owner and its closures.
    Boxed,
}

#[derive(Default)]
pub struct Captures {
    pub storage: SecondaryMap<Var, StorageClass>,
    /// Whether a captured variable might be read before its first store.
    pub starts_unassigned: SecondaryMap<Var, bool>,
    /// The variables that each procedure's closures hold, sorted.
    pub captured: SecondaryMap<Proc, Vec<Var>>,
    /// Whether a procedure must be passed its closure.
    pub needs_closure: SecondaryMap<Proc, bool>,
}

/// Where a variable is used, as indexes into the code of the procedure that owns it.
#[derive(Clone, Default)]
struct VariableUses {
    opened: usize,
    stores: Vec<usize>,
    /// The positions that create a closure which captures the variable.
    captures: Vec<usize>,
    /// Whether a closure assigns the variable.
    first_load: Option<usize>,
    is_stored_elsewhere: bool,
}

impl Captures {
    pub fn new(script: &Script) -> Self {
        let mut captures = Self::default();
        let mut owned: SecondaryMap<Proc, Vec<Var>> = SecondaryMap::new();
        script.vars.keys().for_each(|var| owned[script.owner(var)].push(var));
        let mut uses: SecondaryMap<Var, VariableUses> = SecondaryMap::new();
        let mut free: SecondaryMap<Proc, Vec<Var>> = SecondaryMap::new();
        for (proc, procedure) in script.procedures.iter().rev() {
            free[proc] = note_uses(script, proc, &free, &mut uses);
            let layout = JumpStructure::new(&procedure.code);
            for &var in owned[proc].iter().filter(|&&var| !uses[var].captures.is_empty()) {
                let is_global = proc == Script::ENTRY && layout.loop_start[uses[var].opened] == 0;
                captures.starts_unassigned[var] = !layout.is_assigned_first(&uses[var]);
                captures.storage[var] =
                    layout.storage(&uses[var], is_global, captures.starts_unassigned[var]);
            }
        }
        for (proc, free) in free.iter() {
            let is_captured = |var: &Var| {
                !matches!(captures.storage[*var], StorageClass::Global | StorageClass::Constant(_))
            };
            let needed: Vec<Var> = free.iter().copied().filter(is_captured).collect();
            captures.needs_closure[proc] =
                !needed.is_empty() || matches!(script.procedures[proc].origin, ProcOrigin::Adapter(_));
            captures.captured[proc] =
                needed.into_iter().filter(|&var| captures.storage[var] != StorageClass::Own(proc)).collect();
        }
        captures
    }
}

/// Records the procedure's uses of variables in `uses`. Returns its free variables, including those of its
/// closures.
fn note_uses(
    script: &Script,
    proc: Proc,
    free: &SecondaryMap<Proc, Vec<Var>>,
    uses: &mut SecondaryMap<Var, VariableUses>,
) -> Vec<Var> {
    let mut free_vars = Vec::new();
    for (index, &op) in script.procedures[proc].code.iter().enumerate() {
        match op {
            StackOp::Open(env) => script.envs[env].vars.iter().for_each(|&var| uses[var].opened = index),
            StackOp::Load(var) | StackOp::Store(var) if script.owner(var) != proc => {
                uses[var].is_stored_elsewhere |= op == StackOp::Store(var);
                free_vars.push(var);
            }
            StackOp::Load(var) => _ = uses[var].first_load.get_or_insert(index),
            StackOp::Store(var) => uses[var].stores.push(index),
            StackOp::Closure(closure) => {
                for &var in &free[closure] {
                    if script.owner(var) == proc {
                        uses[var].captures.push(index)
                    } else {
                        free_vars.push(var)
                    }
                }
            }
            _ => {}
        }
    }
    free_vars.sort_unstable();
    free_vars.dedup();
    free_vars
}

/// The jumps around each position in a procedure's code. The vectors are indexed by position.
struct JumpStructure<'a> {
    code: &'a [StackOp],
    /// The start of the innermost loop around the position, or 0. A loop spans from a backward jump's
    /// target to the jump.
    loop_start: Vec<usize>,
    /// The last forward jump that skips the position, or 0.
    skip_start: Vec<usize>,
    /// The last jump, call or return before the position, or 0.
    last_transfer: Vec<usize>,
    is_target: Vec<bool>,
}

/// For each index below `length`, the highest start among the spans that contain the index, or 0.
fn latest_starts(length: usize, mut spans: Vec<Range<usize>>) -> Vec<usize> {
    spans.sort_unstable_by_key(|span| std::cmp::Reverse(span.start));
    let mut open = BinaryHeap::new();
    let latest_at = |index: usize| {
        let starting = std::iter::from_fn(|| spans.pop_if(|span| span.start <= index));
        open.extend(starting.map(|span| (span.start, span.end)));
        while open.peek().is_some_and(|&(_, end)| end <= index) {
            open.pop();
        }
        open.peek().map_or(0, |&(start, _)| start)
    };
    (0..length).map(latest_at).collect()
}

impl<'a> JumpStructure<'a> {
    fn new(code: &'a [StackOp]) -> Self {
        let (mut loops, mut skips, mut last_transfer, mut is_target) =
            (Vec::new(), Vec::new(), vec![0], vec![false; code.len() + 1]);
        for (index, &op) in code.iter().enumerate() {
            if let Some(target) = op.jump_target() {
                if target <= index {
                    loops.push(target..index)
                } else {
                    skips.push(index..target)
                }
                is_target[target] = true;
            }
            let transfers_control = matches!(
                op,
                StackOp::Branch { .. }
                    | StackOp::Jump(_)
                    | StackOp::Call { .. }
                    | StackOp::Apply { .. }
                    | StackOp::Return
            );
            last_transfer.push(if transfers_control { index } else { last_transfer[index] });
        }
        Self {
            code,
            loop_start: latest_starts(code.len(), loops),
            skip_start: latest_starts(code.len(), skips),
            last_transfer,
            is_target,
        }
    }

    /// Whether the variable's first store cannot be skipped, and neither the owner nor a closure can read
    /// the variable before that store.
    fn is_assigned_first(&self, uses: &VariableUses) -> bool {
        uses.stores.first().is_some_and(|&store| {
            self.skip_start[store] <= uses.opened
                && uses.first_load.is_none_or(|load| load > store)
                && uses.captures[0] > self.last_transfer[store]
        })
    }

    fn storage(&self, uses: &VariableUses, is_global: bool, starts_unassigned: bool) -> StorageClass {
        debug_assert!(!uses.captures.is_empty() && uses.captures.is_sorted() && uses.stores.is_sorted());
        let last_store = uses.stores.last().copied().unwrap_or(uses.opened);
        let only_value = (uses.stores.len() == 1 && !uses.is_stored_elsewhere && !self.is_target[last_store])
            .then(|| self.code[last_store - 1]);
        let is_settled = !uses.is_stored_elsewhere && self.loop_start[last_store] <= uses.opened;
        let is_made_only_here = |proc: Proc| {
            uses.captures[0] == last_store - 1
                && uses.captures[1..].iter().all(|&index| self.code[index] != StackOp::Closure(proc))
        };
        match only_value {
            Some(StackOp::Push(literal)) if !starts_unassigned => StorageClass::Constant(literal),
            _ if is_global => StorageClass::Global,
            _ if is_settled && uses.captures[0] > last_store => StorageClass::Local,
            Some(StackOp::Closure(proc)) if is_settled && !starts_unassigned && is_made_only_here(proc) => {
                StorageClass::Own(proc)
            }
            _ => StorageClass::Boxed,
        }
    }
}
