//! What each opcode does to a [`Frame`], said once for the analysis and for every tier.

use unstack_runtime::fovium::opcode::Opcode::{self, *};
use unstack_runtime::fovium::{ADDRESS_MASK, syscall};

use super::frame::Stack::{Data, Flags, Returns};
use super::frame::{A, Cursor, Frame, Item};
use crate::ir::{BinaryOp, Cond};

/// How operations make the items that are not constants.
pub trait Domain {
    type Value: Copy;

    /// A division faults if the divisor is zero.
    fn binary(&mut self, op: BinaryOp, x: Item<Self::Value>, y: Item<Self::Value>) -> Self::Value;
    fn compare(&mut self, cond: Cond, x: Item<Self::Value>, y: Item<Self::Value>) -> Self::Value;
    /// The address has 20 bits.
    fn load(&mut self, address: Item<Self::Value>, size: u32) -> Self::Value;
}

/// What is left for the caller of [`step`] to do.
pub enum Step<T> {
    Go(Cursor),
    /// Push the cell at `address`.
    Literal {
        address: u32,
        next: Cursor,
    },
    Store {
        /// Not yet [`masked`].
        address: Item<T>,
        size: u32,
        value: Item<T>,
        next: Cursor,
    },
    Fork(Fork<T>),
    /// The return address has been pushed.
    Call {
        target: u32,
        link: u32,
    },
    /// The return address has not been popped.
    Return,
    /// The number has not been popped.
    Syscall {
        next: Cursor,
    },
}

pub struct Fork<T> {
    pub flag: Item<T>,
    /// If the flag is false, and if it is true.
    ways: [Cursor; 2],
    keeps: Option<bool>,
}

impl<T: Copy> Fork<T> {
    /// The frame and the cursor once the flag has turned out so.
    pub fn take(&self, frame: &Frame<T>, flag: bool) -> (Frame<T>, Cursor) {
        let mut frame = frame.clone();
        frame.push(Flags, Item::Constant(flag.into()));
        if self.keeps != Some(flag) {
            frame.pop(Flags);
        }
        (frame, self.ways[usize::from(flag)])
    }
}

/// Runs the opcode at `cursor`, whose word has been fetched.
pub fn step<D: Domain>(domain: &mut D, frame: &mut Frame<D::Value>, mut cursor: Cursor) -> Step<D::Value> {
    let opcode = Opcode::take(&mut cursor.iw);
    let (next, target) = (cursor.normalised(), cursor.iw & ADDRESS_MASK);
    let mut fork = |when: bool, taken, other, keeps: bool| {
        let ways = if when { [other, taken] } else { [taken, other] };
        Step::Fork(Fork { flag: frame.pop(Flags), ways, keeps: keeps.then_some(when) })
    };
    let returning = cursor.returning();
    match opcode {
        Lit => {
            Step::Literal { address: cursor.ip, next: Cursor { ip: cursor.ip + 4, ..cursor }.normalised() }
        }
        Branch => Step::Go(Cursor::at(target)),
        BranchIf | BranchUnless => fork(opcode == BranchIf, Cursor::at(target), Cursor::at(cursor.ip), false),
        ReturnIf | ReturnUnless => fork(opcode == ReturnIf, returning, next, false),
        ReturnTrue | ReturnFalse => fork(opcode == ReturnTrue, returning, next, true),
        Return => Step::Return,
        Syscall => Step::Syscall { next },
        Call => {
            frame.push(Returns, Item::Link(cursor.ip));
            Step::Call { target, link: cursor.ip }
        }
        StoreA | StoreNext | StoreNextByte | Store | StoreHalf | StoreByte => {
            let (address, size) = locate(domain, frame, opcode);
            Step::Store { address, size, value: frame.pop(Data), next }
        }
        FetchA | FetchNext | FetchNextByte | Fetch | FetchHalf | FetchByte => {
            let (unmasked, size) = locate(domain, frame, opcode);
            let address = masked(domain, unmasked);
            frame.push(Data, Item::Other(domain.load(address, size)));
            Step::Go(next)
        }
        _ => {
            compute(domain, frame, opcode);
            Step::Go(next)
        }
    }
}

/// A is kept with all 32 bits and masked where it is used, so that stepping it is one addition.
fn locate<D: Domain>(domain: &mut D, frame: &mut Frame<D::Value>, opcode: Opcode) -> (Item<D::Value>, u32) {
    let size = match opcode {
        FetchNextByte | StoreNextByte | FetchByte | StoreByte => 1,
        FetchHalf | StoreHalf => 2,
        _ => 4,
    };
    let address = match opcode {
        FetchA | StoreA => frame.get(A),
        FetchNext | FetchNextByte | StoreNext | StoreNextByte => {
            let stepped = binary(domain, BinaryOp::Add, frame.get(A), Item::Constant(size));
            frame.set(A, stepped);
            stepped
        }
        _ => frame.pop(Data),
    };
    (address, size)
}

pub fn masked<D: Domain>(domain: &mut D, address: Item<D::Value>) -> Item<D::Value> {
    binary(domain, BinaryOp::And, address, Item::Constant(ADDRESS_MASK))
}

fn compute<D: Domain>(domain: &mut D, frame: &mut Frame<D::Value>, opcode: Opcode) {
    let zero = Item::Constant(0);
    let (stack, item) = match opcode {
        Dup => return frame.shuffle(|[x]| [x, x]),
        Drop => return frame.shuffle(|[_]| []),
        Swap => return frame.shuffle(|[x, y]| [y, x]),
        Over => return frame.shuffle(|[x, y]| [x, y, x]),
        Nip => return frame.shuffle(|[_, y]| [y]),
        Rot => return frame.shuffle(|[x, y, z]| [y, z, x]),
        DivideModulo => {
            // The quotient first, so that code generation can derive the remainder from it.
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
            return frame.set(A, address);
        }
        FromA => (Data, masked(domain, frame.get(A))),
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
            let y = operand.map_or_else(|| frame.pop(stack), Item::Constant);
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

/// Folds what addresses, system call numbers and flags are commonly made with.
fn binary<D: Domain>(domain: &mut D, op: BinaryOp, x: Item<D::Value>, y: Item<D::Value>) -> Item<D::Value> {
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
    folded.map_or_else(|| Item::Other(domain.binary(op, x, y)), Item::Constant)
}

fn compare<D: Domain>(domain: &mut D, cond: Cond, [x, y]: [Item<D::Value>; 2]) -> Item<D::Value> {
    match (x.constant().zip(y.constant()), cond) {
        (Some((x, y)), Cond::LtU) => Item::Constant((x < y).into()),
        (Some((x, y)), _) => Item::Constant(((x == y) == (cond == Cond::Eq)).into()),
        (None, _) => Item::Other(domain.compare(cond, x, y)),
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
pub fn after_waiting<T: Copy>(mut timeout: Frame<T>, [key, down]: [T; 2]) -> [Frame<T>; 2] {
    let mut event = timeout.clone();
    event.shuffle(|[]| [Item::Other(key), Item::Other(down), Item::Constant(0)]);
    event.push(Flags, Item::Constant(1));
    timeout.push(Flags, Item::Constant(0));
    [timeout, event]
}
