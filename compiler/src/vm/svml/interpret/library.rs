//! The state that primitives work on, and their checks of arguments.

use unstack_runtime::svml::common::{Inspect, Primitive, SvmlFault, Wanted, World, number};

use super::heap::Heap;
use super::server::Server;
use super::value::{Halt, Id, OrHalt, SvmlValue};
use crate::vm::svml::opcode::SvmlOpcode;
use crate::vm::svml::program::SvmlProgram;
use crate::vm::{Host, Meter};

/// What primitives work on.
pub struct Library<'a, 'h> {
    pub program: &'a SvmlProgram,
    pub host: &'a mut Host<'h>,
    pub heap: Heap,
    /// The process that runs the program's host functions, if it has any.
    pub server: Option<Server>,
    pub world: World,
    pub has_prompted: bool,
    meter: Meter<false>,
    /// The primitive that is running, which a type error names.
    running: Primitive,
}

impl<'a, 'h> Library<'a, 'h> {
    pub fn new(program: &'a SvmlProgram, host: &'a mut Host<'h>, server: Option<Server>) -> Self {
        let (heap, world) = (Heap::new(host.options.max_heap), World::new(host.options.pinned));
        Self {
            program,
            host,
            heap,
            server,
            world,
            meter: Meter::default(),
            has_prompted: false,
            running: Primitive::Display,
        }
    }

    pub fn note_peak(&mut self) {
        self.host.stats.peak_heap_bytes = self.host.stats.peak_heap_bytes.max(self.heap.used as u64);
    }

    /// Makes `primitive` the running one.
    #[inline]
    pub fn enter(&mut self, primitive: Primitive) -> OrHalt<()> {
        self.running = primitive;
        self.tick()
    }

    /// Checks the deadline. Every loop, recursion and walk of a list calls it, since any can be endless.
    #[inline(always)]
    pub fn tick(&mut self) -> OrHalt<()> {
        Ok(self.meter.tick(self.host)?)
    }

    /// Makes a primitive that is being called the running one, if it takes that many arguments.
    #[inline(always)]
    pub fn check<const COVERS: bool>(&mut self, primitive: Primitive, arguments: &[SvmlValue]) -> OrHalt<()> {
        let got = arguments.len() as u32;
        if !primitive.accepts(got) {
            return Err(SvmlFault::PrimitiveArity { primitive, got }.into());
        }
        Meter::<COVERS>::default().step(self.host, SvmlOpcode::ALL.len() as u8 + primitive as u8);
        self.running = primitive;
        Ok(())
    }

    #[cold]
    pub fn type_error(&self, wanted: Wanted, got: SvmlValue) -> Box<Halt> {
        SvmlFault::argument(self.running, wanted, got).into()
    }

    #[inline(always)]
    pub fn split(&self, pair: SvmlValue) -> OrHalt<(SvmlValue, SvmlValue)> {
        self.heap.as_pair(pair).ok_or_else(|| self.type_error(Wanted::Pair, pair))
    }

    #[inline]
    pub fn number(&self, value: SvmlValue) -> OrHalt<f64> {
        value.number().ok_or_else(|| self.type_error(Wanted::Number, value))
    }

    #[inline]
    pub fn string(&self, value: SvmlValue) -> OrHalt<Id> {
        match value {
            SvmlValue::String(id) => Ok(id),
            _ => Err(self.type_error(Wanted::String, value)),
        }
    }

    #[inline]
    pub fn integer(
        &self,
        value: SvmlValue,
        range: std::ops::RangeInclusive<f64>,
        wanted: Wanted,
    ) -> OrHalt<usize> {
        // The first test is quicker, and settles all but huge numbers.
        let is_whole = |number| number::array_index(number).is_some() || number.fract() == 0.0;
        let integer = value.number().filter(|&number| is_whole(number) && range.contains(&number));
        integer.map(|number| number as usize).ok_or_else(|| self.type_error(wanted, value))
    }
}
