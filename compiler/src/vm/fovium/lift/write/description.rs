//! Writes the [`Description`] that tells the runtime about an image and its compiled code, and the entry
//! function that passes it to the runtime.

use std::collections::BTreeSet;
use std::mem::offset_of;

use unstack_runtime::fovium::native::machine::{Call, Description, Entry, Table, Watch};

use super::exact::WRITES_MACHINE;
use crate::ir::{Builder, DataContent, Func, Module, Pointer, Tier, Type, runtime_fn};
use crate::vm::fovium::load::FoviumImage;

/// `func` runs the code at `address` while that cell holds `word`.
pub struct EntryPoint {
    pub address: u32,
    pub word: u32,
    pub func: Func,
}

pub struct Parts<'a> {
    pub image: &'a FoviumImage,
    pub name: &'a [u8],
    pub enter: Func,
    /// Sorted by address.
    pub entries: Vec<EntryPoint>,
    pub watches: BTreeSet<Watch>,
    pub calls: BTreeSet<Call>,
    pub variables: &'a BTreeSet<u32>,
}

/// An array of one `repr(C)` type, being built as constant data.
#[derive(Default)]
struct ConstantArray {
    bytes: Vec<u8>,
    pointers: Vec<(u32, Pointer)>,
    length: usize,
}

impl ConstantArray {
    /// Appends a `T`, given the offset and value of each of its fields.
    fn push<T>(&mut self, numbers: &[(usize, u32)], pointers: &[(usize, Pointer)]) {
        let start = self.bytes.len();
        self.bytes.resize(start + size_of::<T>(), 0);
        for &(offset, number) in numbers {
            self.bytes[start + offset..][..4].copy_from_slice(&number.to_le_bytes());
        }
        self.pointers.extend(pointers.iter().map(|&(offset, pointer)| ((start + offset) as u32, pointer)));
        self.length += 1;
    }

    fn of_bytes(bytes: &[u8]) -> Self {
        Self { bytes: bytes.to_vec(), pointers: Vec::new(), length: bytes.len() }
    }
}

impl From<ConstantArray> for DataContent {
    fn from(ConstantArray { bytes, pointers, .. }: ConstantArray) -> Self {
        Self::Constant { bytes, pointers }
    }
}

pub fn write(module: &mut Module, parts: &Parts<'_>) {
    debug_assert!(parts.entries.is_sorted_by_key(|entry| entry.address), "the runtime searches by address");
    let [mut entries, mut watches, mut calls, mut variables, mut description] =
        <[ConstantArray; 5]>::default();
    for &EntryPoint { address, word, func } in &parts.entries {
        let numbers = [(offset_of!(Entry, address), address), (offset_of!(Entry, word), word)];
        entries.push::<Entry>(&numbers, &[(offset_of!(Entry, code), Pointer::Func(func))]);
    }
    for &Watch { address, word, routine } in &parts.watches {
        let numbers = [
            (offset_of!(Watch, address), address),
            (offset_of!(Watch, word), word),
            (offset_of!(Watch, routine), routine),
        ];
        watches.push::<Watch>(&numbers, &[]);
    }
    for &Call { callee, caller } in &parts.calls {
        calls.push::<Call>(&[(offset_of!(Call, callee), callee), (offset_of!(Call, caller), caller)], &[]);
    }
    parts.variables.iter().for_each(|&cell| variables.push::<u32>(&[(0, cell)], &[]));

    let mut numbers = vec![(offset_of!(Description, order), parts.image.order as u32)];
    let mut pointers = vec![(offset_of!(Description, enter), Pointer::Func(parts.enter))];
    for (offset, array) in [
        (offset_of!(Description, image), ConstantArray::of_bytes(&parts.image.bytes)),
        (offset_of!(Description, image_name), ConstantArray::of_bytes(parts.name)),
        (offset_of!(Description, entries), entries),
        (offset_of!(Description, watches), watches),
        (offset_of!(Description, calls), calls),
        (offset_of!(Description, variables), variables),
    ] {
        numbers.push((offset + Table::<u8>::LENGTH, array.length as u32));
        pointers.push((offset + Table::<u8>::FIRST, Pointer::Data(module.data.push(array.into()), 0)));
    }
    description.push::<Description>(&numbers, &pointers);

    let (description, routine) =
        (module.data.push(description.into()), module.add_routine("start", 0, Tier::Support));
    let start = module.declare_start(routine);
    module.entry = Some(start);
    let mut b = Builder::new(module, start);
    let description = b.data_address(Type::I64, description, 0);
    b.call_runtime(runtime_fn!(fovium::native::unstack_fovium_start(_)), WRITES_MACHINE, &[description]);
    b.unreachable();
}
