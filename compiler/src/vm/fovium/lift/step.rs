//! The effect of each opcode on a [`SlotFrame`]. The analysis and every tier share this one definition, and
//! differ only in their [`Domain`].

use unstack_runtime::fovium::opcode::Opcode::{self, *};
use unstack_runtime::fovium::{ADDRESS_MASK, syscall};

use super::frame::StackId::{Data, Flags, Returns};
use super::frame::{A_SLOT, CodeCursor, SlotFrame, SlotItem};
use crate::ir::{BinaryOp, Cond};

/// The operations on items that are not constants: abstract ones in the analysis, and IR instructions when
/// code is written.
pub trait Domain {
    type Value: Copy;

    /// A division faults if the divisor is zero.
    fn binary(&mut self, op: BinaryOp, x: SlotItem<Self::Value>, y: SlotItem<Self::Value>) -> Self::Value;
    fn compare(&mut self, cond: Cond, x: SlotItem<Self::Value>, y: SlotItem<Self::Value>) -> Self::Value;
    /// `address` has already been masked to 20 bits.
    fn load(&mut self, address: SlotItem<Self::Value>, size: u32) -> Self::Value;
}

/// The part of an opcode that the caller of [`step`] must carry out.
pub enum StepResult<T> {
    Go(CodeCursor),
    /// The caller must push the cell at `address`.
    Literal {
        address: u32,
        next: CodeCursor,
    },
    Store {
        /// Not yet [`masked`].
        address: SlotItem<T>,
        size: u32,
        value: SlotItem<T>,
        next: CodeCursor,
    },
    Fork(Fork<T>),
    /// The return address has been pushed.
    Call {
        target: u32,
        link: u32,
    },
    /// The return address has not been popped.
    Return,
    /// The number of the system call has not been popped.
    Syscall {
        next: CodeCursor,
    },
}

/// A conditional branch or return, whose flag has been popped.
pub struct Fork<T> {
    pub flag: SlotItem<T>,
    /// The next cursor for a false flag, and for a true one.
    targets: [CodeCursor; 2],
    /// The value for which the flag stays on its stack, as with `t;` and `f;`.
    kept_if: Option<bool>,
}

impl<T: Copy> Fork<T> {
    /// The frame and cursor that follow if the flag has this value.
    pub fn take(&self, frame: &SlotFrame<T>, flag: bool) -> (SlotFrame<T>, CodeCursor) {
        let mut frame = frame.clone();
        frame.push(Flags, SlotItem::Constant(flag.into()));
        if self.kept_if != Some(flag) {
            frame.pop(Flags);
        }
        (frame, self.targets[usize::from(flag)])
    }
}

/// Runs the opcode at `cursor`, whose instruction word must have been fetched.
pub fn step<D: Domain>(
    domain: &mut D,
    frame: &mut SlotFrame<D::Value>,
    mut cursor: CodeCursor,
) -> StepResult<D::Value> {
    debug_assert!(cursor.iw != 0, "the instruction word has been fetched");
    let opcode = Opcode::take(&mut cursor.iw);
    let (next, target) = (cursor.normalised(), cursor.iw & ADDRESS_MASK);
    let mut fork = |when: bool, taken, other, keeps: bool| {
        let targets = if when { [other, taken] } else { [taken, other] };
        StepResult::Fork(Fork { flag: frame.pop(Flags), targets, kept_if: keeps.then_some(when) })
    };
    let returning = cursor.returning();
    match opcode {
        Lit => StepResult::Literal {
            address: cursor.ip,
            next: CodeCursor { ip: cursor.ip + 4, ..cursor }.normalised(),
        },
        Branch => StepResult::Go(CodeCursor::at(target)),
        BranchIf | BranchUnless => {
            fork(opcode == BranchIf, CodeCursor::at(target), CodeCursor::at(cursor.ip), false)
        }
        ReturnIf | ReturnUnless => fork(opcode == ReturnIf, returning, next, false),
        ReturnTrue | ReturnFalse => fork(opcode == ReturnTrue, returning, next, true),
        Return => StepResult::Return,
        Syscall => StepResult::Syscall { next },
        Call => {
            frame.push(Returns, SlotItem::Link(cursor.ip));
            StepResult::Call { target, link: cursor.ip }
        }
        StoreA | StoreNext | StoreNextByte | Store | StoreHalf | StoreByte => {
            let (address, size) = locate(domain, frame, opcode);
            StepResult::Store { address, size, value: frame.pop(Data), next }
        }
        FetchA | FetchNext | FetchNextByte | Fetch | FetchHalf | FetchByte => {
            let (unmasked, size) = locate(domain, frame, opcode);
            let address = masked(domain, unmasked);
            frame.push(Data, SlotItem::Other(domain.load(address, size)));
            StepResult::Go(next)
        }
        _ => {
            compute(domain, frame, opcode);
            StepResult::Go(next)
        }
    }
}

/// The unmasked address and the size of a load or store. Register A keeps all 32 bits and is masked at each
/// use, so that advancing it is one addition.
fn locate<D: Domain>(
    domain: &mut D,
    frame: &mut SlotFrame<D::Value>,
    opcode: Opcode,
) -> (SlotItem<D::Value>, u32) {
    let size = match opcode {
        FetchNextByte | StoreNextByte | FetchByte | StoreByte => 1,
        FetchHalf | StoreHalf => 2,
        _ => 4,
    };
    let address = match opcode {
        FetchA | StoreA => frame.get(A_SLOT),
        FetchNext | FetchNextByte | StoreNext | StoreNextByte => {
            let stepped = binary(domain, BinaryOp::Add, frame.get(A_SLOT), SlotItem::Constant(size));
            frame.set(A_SLOT, stepped);
            stepped
        }
        _ => frame.pop(Data),
    };
    (address, size)
}

pub fn masked<D: Domain>(domain: &mut D, address: SlotItem<D::Value>) -> SlotItem<D::Value> {
    binary(domain, BinaryOp::And, address, SlotItem::Constant(ADDRESS_MASK))
}

fn compute<D: Domain>(domain: &mut D, frame: &mut SlotFrame<D::Value>, opcode: Opcode) {
    let zero = SlotItem::Constant(0);
    let (stack, item) = match opcode {
        Dup => return frame.shuffle(|[x]| [x, x]),
        Drop => return frame.shuffle(|[_]| []),
        Swap => return frame.shuffle(|[x, y]| [y, x]),
        Over => return frame.shuffle(|[x, y]| [x, y, x]),
        Nip => return frame.shuffle(|[_, y]| [y]),
        Rot => return frame.shuffle(|[x, y, z]| [y, z, x]),
        DivideModulo => {
            // The quotient comes first, so that code generation can derive the remainder from it.
            return frame.shuffle(|[x, y]| {
                let [quotient, remainder] =
                    [BinaryOp::DivU, BinaryOp::RemU].map(|op| binary(domain, op, x, y));
                [remainder, quotient]
            });
        }
        RDrop => {
            frame.pop(Returns);
            return;
        }
        ToA => {
            let [address] = frame.take();
            return frame.set(A_SLOT, address);
        }
        FromA => (Data, masked(domain, frame.get(A_SLOT))),
        ToR => (Returns, frame.pop(Data)),
        CopyToR => (Returns, frame.get(frame.top(Data) - 1)),
        RFetch => (Data, frame.get(frame.top(Returns) - 1)),
        FromR => (Data, frame.pop(Returns)),
        Test => (Flags, compare(domain, Cond::Ne, [frame.get(frame.top(Data) - 1), zero])),
        IsZero => (Flags, compare(domain, Cond::Eq, [frame.pop(Data), zero])),
        Equal => (Flags, compare(domain, Cond::Eq, frame.take())),
        Less => (Flags, compare(domain, Cond::LtU, frame.take())),
        _ => {
            let stack = if matches!(opcode, FlagAnd | FlagOr | FlagXor | FlagNot) { Flags } else { Data };
            let (op, operand) = arithmetic(opcode);
            let y = operand.map_or_else(|| frame.pop(stack), SlotItem::Constant);
            (stack, binary(domain, op, frame.pop(stack), y))
        }
    };
    frame.push(stack, item);
}

/// The operation, and its right operand if the opcode has one built in.
fn arithmetic(opcode: Opcode) -> (BinaryOp, Option<u32>) {
    match opcode {
        And | FlagAnd => (BinaryOp::And, None),
        Or | FlagOr => (BinaryOp::Or, None),
        Xor | FlagXor => (BinaryOp::Xor, None),
        FlagNot => (BinaryOp::Xor, Some(1)),
        Not => (BinaryOp::Xor, Some(u32::MAX)),
        ShiftRight => (BinaryOp::ShrU, None),
        ShiftRightSigned => (BinaryOp::ShrS, None),
        ShiftLeft => (BinaryOp::Shl, None),
        RotateLeft => (BinaryOp::RotL, None),
        Add => (BinaryOp::Add, None),
        Subtract => (BinaryOp::Sub, None),
        Multiply => (BinaryOp::Mul, None),
        Divide => (BinaryOp::DivU, None),
        Add1 => (BinaryOp::Add, Some(1)),
        Subtract1 => (BinaryOp::Sub, Some(1)),
        Add4 => (BinaryOp::Add, Some(4)),
        Subtract4 => (BinaryOp::Sub, Some(4)),
        Times4 => (BinaryOp::Shl, Some(2)),
        Add8 => (BinaryOp::Add, Some(8)),
        _ => unreachable!("{opcode:?} is not arithmetic"),
    }
}

/// Folds the operations that commonly compute addresses, system call numbers and flags.
fn binary<D: Domain>(
    domain: &mut D,
    op: BinaryOp,
    x: SlotItem<D::Value>,
    y: SlotItem<D::Value>,
) -> SlotItem<D::Value> {
    let folded = x.constant().zip(y.constant()).and_then(|(x, y)| match op {
        BinaryOp::Add => Some(x.wrapping_add(y)),
        BinaryOp::Sub => Some(x.wrapping_sub(y)),
        BinaryOp::Mul => Some(x.wrapping_mul(y)),
        BinaryOp::And => Some(x & y),
        BinaryOp::Or => Some(x | y),
        BinaryOp::Xor => Some(x ^ y),
        BinaryOp::Shl => Some(x.wrapping_shl(y)),
        BinaryOp::ShrU => Some(x.wrapping_shr(y)),
        BinaryOp::DivU => x.checked_div(y),
        BinaryOp::RemU => x.checked_rem(y),
        _ => None,
    });
    folded.map_or_else(|| SlotItem::Other(domain.binary(op, x, y)), SlotItem::Constant)
}

fn compare<D: Domain>(domain: &mut D, cond: Cond, [x, y]: [SlotItem<D::Value>; 2]) -> SlotItem<D::Value> {
    match (x.constant().zip(y.constant()), cond) {
        (Some((x, y)), Cond::LtU) => SlotItem::Constant((x < y).into()),
        (Some((x, y)), _) => SlotItem::Constant(((x == y) == (cond == Cond::Eq)).into()),
        (None, _) => SlotItem::Other(domain.compare(cond, x, y)),
    }
}

pub fn operand_count(system_call: u32) -> usize {
    match system_call {
        syscall::SAVE => 2,
        syscall::EXIT | syscall::EMIT | syscall::WAIT_EVENT | syscall::TERM_COLOR | syscall::TERM_MOVE => 1,
        _ => 0,
    }
}

/// The frames after a timeout, and after an event.
pub fn after_waiting<T: Copy>(mut timeout: SlotFrame<T>, [key, down]: [T; 2]) -> [SlotFrame<T>; 2] {
    let mut event = timeout.clone();
    event.shuffle(|[]| [SlotItem::Other(key), SlotItem::Other(down), SlotItem::Constant(0)]);
    event.push(Flags, SlotItem::Constant(1));
    timeout.push(Flags, SlotItem::Constant(0));
    [timeout, event]
}
