//! The primitives that call no function.

use std::io::{self, BufRead, IsTerminal, Read, Write};

use smallvec::SmallVec;
use unstack_runtime::svml::common::{
    Inspect, Notation, Primitive, SvmlFault, Wanted, math, number, print, text,
};
use unstack_runtime::svml::syntax::tagged::{self, BuildStep};
use unstack_runtime::svml::syntax::tree::Literal;

use super::function::FunctionObject;
use super::library::Library;
use super::text::{Rope, UnitBuffer};
use super::value::{OrHalt, SvmlValue};
use crate::vm::Stop;
use crate::vm::svml::source::with_deep_stack;

impl Library<'_, '_> {
    /// Runs a primitive that is not a [`Task`](super::task::Task).
    #[inline(always)]
    pub fn apply<const COVERS: bool>(
        &mut self,
        primitive: Primitive,
        arguments: &[SvmlValue],
    ) -> OrHalt<SvmlValue> {
        self.check::<COVERS>(primitive, arguments)?;
        // Most calls are of these few, which are spared the long prologue of the others.
        Ok(match (primitive, arguments) {
            (Primitive::Pair, &[head, tail]) => self.heap.pair(head, tail)?,
            (Primitive::Head, &[pair]) => self.split(pair)?.0,
            (Primitive::Tail, &[pair]) => self.split(pair)?.1,
            (Primitive::IsNull, &[value]) => value.is_null().into(),
            (Primitive::IsPair, &[value]) => self.heap.as_pair(value).is_some().into(),
            (Primitive::ArrayLength, &[SvmlValue::Array(id)]) => {
                f64::from(self.heap.arrays[id].length()).into()
            }
            _ => self.apply_other(primitive, arguments)?,
        })
    }

    #[inline(never)]
    fn apply_other(&mut self, primitive: Primitive, arguments: &[SvmlValue]) -> OrHalt<SvmlValue> {
        use Primitive::*;
        let given = |index: usize| arguments.get(index).copied();
        let [first, second] = [0, 1].map(|index| given(index).unwrap_or(SvmlValue::Undefined));
        let room = self.heap.limit;
        Ok(match primitive {
            SetHead | SetTail => match first {
                SvmlValue::Array(id) if self.heap.as_pair(first).is_some() => {
                    self.heap.store_element(id, (primitive == SetTail).into(), second)?;
                    SvmlValue::Undefined
                }
                _ => return Err(self.type_error(Wanted::Pair, first)),
            },
            ArrayLength => return Err(self.type_error(Wanted::Array, first)),
            List => self.list(arguments)?,
            Length => self.length(first)?,
            ListRef => self.list_ref(first, second)?,
            Append => self.append(first, second)?,
            Reverse => self.reverse(first)?,
            Member => self.member(first, second)?,
            Remove | RemoveAll => self.remove(first, second, primitive == RemoveAll)?,
            EnumList => self.enum_list(first, second)?,
            Equal => self.equal(first, second)?.into(),
            IsList => self.is_list(first)?.into(),

            IsArray => matches!(first, SvmlValue::Array(_)).into(),
            IsBoolean => first.boolean().is_some().into(),
            IsFunction => matches!(first, SvmlValue::Function(_)).into(),
            IsNumber => first.number().is_some().into(),
            IsString => matches!(first, SvmlValue::String(_)).into(),
            IsUndefined => matches!(first, SvmlValue::Undefined).into(),

            Display => self.display(first, given(1), Notation::Plain).map(|()| first)?,
            DisplayList => self.display(first, given(1), Notation::List).map(|()| first)?,
            RawDisplay => {
                self.put_line(&print::raw_display(&self.heap, first, given(1), room)?).map(|()| first)?
            }
            Stringify => self.heap.string(print::stringify(&self.heap, first, given(1), given(2), room)?)?,
            ListToString => self.heap.string(print::list_to_string(&self.heap, first, room)?)?,
            Error => return Err(print::error(&self.heap, first, given(1), room).into()),
            Prompt => self.prompt(first)?,
            DrawData => first,
            GetTime => self.world.time().into(),
            Arity => {
                f64::from(self.arity(first).ok_or_else(|| self.type_error(Wanted::Function, first))?).into()
            }
            Parse | Tokenize => self.read_source(primitive, first)?,
            CharAt => self.char_at(first, second)?,
            ParseInt => {
                let (string, radix) = (self.string(first)?, self.integer(second, 2.0..=36.0, Wanted::Radix)?);
                number::parse_int(self.heap.units(string)?, radix as u32).into()
            }
            _ if let Some(function) = math::unary(primitive) => function(self.number(first)?).into(),
            MathRandom => self.world.random().into(),
            _ if arguments.len() == 2 => {
                math::apply(primitive, &[self.number(first)?, self.number(second)?]).into()
            }
            _ => {
                let numbers = arguments.iter().map(|&argument| self.number(argument));
                math::apply(primitive, &numbers.collect::<OrHalt<SmallVec<[f64; 4]>>>()?).into()
            }
        })
    }

    pub fn arity(&self, function: SvmlValue) -> Option<u32> {
        let SvmlValue::Function(id) = function else { return None };
        Some(match self.heap.functions[id] {
            FunctionObject::Closure { index, .. } => self.program.functions[index].arity,
            FunctionObject::Primitive(primitive) => primitive.arity(),
            FunctionObject::Tail { .. } | FunctionObject::Internal(_) => 0,
        })
    }

    pub fn display(&mut self, value: SvmlValue, prefix: Option<SvmlValue>, notation: Notation) -> OrHalt<()> {
        self.put_line(&print::display(&self.heap, value, prefix, notation, self.heap.limit)?)
    }

    fn put_line(&mut self, line: &[u16]) -> OrHalt<()> {
        Ok(self.host.output.write_all((text::to_utf8(line) + "\n").as_bytes()).map_err(Stop::Output)?)
    }

    fn prompt(&mut self, question: SvmlValue) -> OrHalt<SvmlValue> {
        // Whoever is typing should see what the program has said so far.
        self.host.output.flush().map_err(Stop::Output)?;
        if self.host.attached && io::stdin().is_terminal() {
            // Standard error has nowhere to report its own failure.
            _ = io::stderr().write_all(print::question(&self.heap, question, self.heap.limit)?.as_bytes());
        }
        let (mut line, is_first) = (Vec::new(), !std::mem::replace(&mut self.has_prompted, true));
        let longest = self.heap.limit.min(text::MAX_LENGTH) as u64;
        match self.host.input.take(longest).read_until(b'\n', &mut line) {
            Err(cause) if cause.kind() == io::ErrorKind::TimedOut => Err(Stop::TimedOut.into()),
            Ok(0) | Err(_) => Ok(SvmlValue::Null),
            Ok(length) if length as u64 == longest => Err(SvmlFault::OutOfMemory.into()),
            Ok(_) => self.heap.string(text::from_utf8(text::content(&line, is_first))),
        }
    }

    fn read_source(&mut self, primitive: Primitive, string: SvmlValue) -> OrHalt<SvmlValue> {
        let string = self.string(string)?;
        let units = self.heap.units(string)?;
        let steps =
            with_deep_stack(|| tagged::steps(primitive, units)).map_err(|_| SvmlFault::OutOfMemory)??;
        let mut stack = Vec::new();
        for step in steps {
            let value = match step {
                BuildStep::Push(Literal::Null) => SvmlValue::Null,
                BuildStep::Push(Literal::Boolean(boolean)) => boolean.into(),
                BuildStep::Push(Literal::Number(number)) => number.into(),
                BuildStep::Push(Literal::String(units)) => self.heap.string(units)?,
                BuildStep::List(length) => self.list(&stack.split_off(stack.len() - length))?,
            };
            stack.push(value);
        }
        Ok(stack[0])
    }

    fn char_at(&mut self, string: SvmlValue, position: SvmlValue) -> OrHalt<SvmlValue> {
        let (string, position) =
            (self.string(string)?, self.integer(position, 0.0..=f64::MAX, Wanted::Position)?);
        match self.heap.units(string)?.get(position) {
            Some(&unit) => self.heap.new_text(Rope::Flat(UnitBuffer::from_slice(&[unit]))),
            None => Ok(SvmlValue::Undefined),
        }
    }
}
