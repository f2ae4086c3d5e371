//! Arrays and pairs: the usual cases in line, and the rest in the runtime.

use unstack_runtime::svml::common::{Primitive, User, Wanted};
use unstack_runtime::svml::value::{self as runtime, DOUBLE_GAP, Tag, field, header};

use super::heap::{COLLECTS, region, word};
use super::{Emitter, Operand};
use crate::ir::{Access, Block, Cond, Conversion, Effects, Regions, Trap, Type, Value, runtime_fn};
use crate::vm::svml::lift::infer::Row;
use crate::vm::svml::lift::types::{Kinds, Ty};

const HALVES: Regions = Regions::of(&[region::HEAD, region::TAIL]);
const ARRAYS: Regions =
    Regions::of(&[region::ELEMENT, region::PLAIN_ELEMENT, region::DOUBLE_ELEMENT, region::SHAPE]);

/// Knowing a length to be below this spares the products of indexes their test for overflow.
const USUAL_LENGTHS: i64 = 1 << 30;

fn shape(index: usize) -> Access {
    word(Tag::Array, index, region::SHAPE)
}

fn element(row: Row) -> Access {
    let region = match row {
        Row::Values => region::ELEMENT,
        Row::Plain => region::PLAIN_ELEMENT,
        Row::Doubles => region::DOUBLE_ELEMENT,
    };
    word(Tag::Words, field::FIRST_WORD, region)
}

/// The form of a row's elements, and the bits that stand where it has none.
fn form_and_gap(row: Row) -> (Type, i64) {
    match row {
        Row::Doubles => (Type::F64, DOUBLE_GAP as i64),
        Row::Values | Row::Plain => (Type::Ref, runtime::Value::UNDEFINED.0 as i64),
    }
}

fn half(index: usize) -> Access {
    word(Tag::Pair, index, if index == field::HEAD { region::HEAD } else { region::TAIL })
}

impl Emitter<'_, '_, '_> {
    pub(super) fn new_array(&mut self, length: usize, ty: Ty) -> Value {
        let (count, none) = (self.ir.int(Type::I64, length as i64), self.ir.int(Type::Ref, 0));
        let row = self.inference.rows.of(ty);
        let (form, gap) = form_and_gap(row);
        let mut row_words = vec![(self.ir.int(form, gap), element(row).region); 1 + length];
        let row_header = if row == Row::Doubles { header::doubles } else { header::words };
        row_words[0] = self.header(row_header(1 + length));
        // Even an empty row of doubles must be there, to tell the runtime what sort to grow.
        let elements =
            if length == 0 && row != Row::Doubles { none } else { self.new_object(Tag::Words, &row_words) };
        let mut words = [self.header(header::words(field::ARRAY_WORDS)); field::ARRAY_WORDS];
        for (index, value) in
            [(field::COUNT, count), (field::ELEMENTS, elements), (field::ROOM, count), (field::FAR, none)]
        {
            words[index] = (value, region::SHAPE);
        }
        self.new_object(Tag::Array, &words)
    }

    /// Goes on with the boxed operand if it is of these kinds.
    pub(super) fn expect(&mut self, operand: Operand, kinds: Kinds, otherwise: Block) -> Value {
        let holds = self.test(operand, kinds);
        self.proceed_if(holds, otherwise);
        self.boxed(operand)
    }

    /// Goes on with the operand as an integer, if it is one. A huge one may become another huge one.
    pub(super) fn expect_integer(&mut self, operand: Operand, otherwise: Block) -> Value {
        let is_number = self.test(operand, Kinds::NUMBER);
        self.proceed_if(is_number, otherwise);
        if !operand.may_be(Kinds::DOUBLE) {
            return self.convert(operand, Type::I64);
        }
        let double = self.convert(operand.among(Kinds::NUMBER), Type::F64);
        self.expect_whole(double, otherwise)
    }

    /// Like `usually`, but for an array that is guessed to be full the rare way is a restart. It does
    /// not come back, so whatever the usual way checks and loads stays known.
    fn read_array(
        &mut self,
        array: Operand,
        in_row: impl FnOnce(&mut Self, Block) -> [Value; 1],
        elsewhere: impl FnOnce(&mut Self) -> [Value; 1],
    ) -> Value {
        if !self.inference.guesses.is_full(array.ty) {
            return self.usually(in_row, elsewhere)[0];
        }
        let wrong = self.ir.new_cold_block();
        let ([value], onward) =
            (in_row(self, wrong), self.ir.current_block().expect("the usual way leads on"));
        self.ir.switch_to(wrong);
        self.version.restarts = true;
        self.ir.trap(Trap::Restart);
        self.ir.switch_to(onward);
        value
    }

    /// Whether the index is a constant within the literal that made the array. That needs no check.
    fn is_in_literal(&self, array: Operand, index: Value) -> bool {
        let literal = 0..i64::from(self.inference.least_length(array.ty));
        self.ir.function().bits(index).is_some_and(|index| literal.contains(&index))
    }

    pub(super) fn load_element(&mut self, array: Operand, index: Operand, ty: Ty) -> Value {
        let in_row = |this: &mut Self, rare| {
            let (object, index) = (this.expect(array, Kinds::ARRAY, rare), this.expect_integer(index, rare));
            let may_be_missing = !this.is_in_literal(array, index);
            if may_be_missing {
                let count = this.ir.load(Type::I64, object, 0, shape(field::COUNT));
                let is_inside = this.ir.compare(Cond::LtU, index, count);
                this.proceed_if(is_inside, rare);
            }
            let (elements, offset) =
                (this.ir.load(Type::Ref, object, 0, shape(field::ELEMENTS)), this.ir.shl(index, 3));
            let row = this.inference.rows.of(array.ty);
            let (form, gap) = form_and_gap(row);
            let found = this.ir.load(form, elements, offset, element(row));
            if may_be_missing && !ty.kinds.may_be(Kinds::UNDEFINED) {
                let bits = if row == Row::Doubles { this.bits(found) } else { found };
                let is_stored = this.ir.ne(bits, gap);
                this.proceed_if(is_stored, rare);
            }
            [found]
        };
        self.read_array(array, in_row, |this| {
            [this.ask_runtime(
                runtime_fn!(svml::array::unstack_svml_load_element(_, _)),
                Effects::OUTPUT,
                &[array, index],
                &[],
            )]
        })
    }

    /// Goes on if the row has the element, or has room to be given it.
    fn lengthen_to_hold(&mut self, array: Value, index: Value, otherwise: Block) {
        let (beyond, inside) = (self.ir.new_cold_block(), self.ir.new_block());
        let count = self.ir.load(Type::I64, array, 0, shape(field::COUNT));
        let is_inside = self.ir.compare(Cond::LtU, index, count);
        self.ir.branch(is_inside, inside, beyond);
        self.ir.switch_to(beyond);
        let room = self.ir.load(Type::I64, array, 0, shape(field::ROOM));
        let fits = self.ir.compare(Cond::LtU, index, room);
        self.proceed_if(fits, otherwise);
        let count = self.ir.add(index, 1);
        self.ir.store(count, array, 0, shape(field::COUNT));
        self.ir.jump(inside);
        self.ir.switch_to(inside);
    }

    pub(super) fn store_element(&mut self, array: Operand, index: Operand, mut value: Operand) {
        if self.inference.guesses.stores_as_double(array.ty, value.ty) {
            value = Operand::new(self.convert(value, Type::F64), Kinds::FLOAT);
        }
        let in_row = |this: &mut Self, rare| {
            let (object, index) = (this.expect(array, Kinds::ARRAY, rare), this.expect_integer(index, rare));
            if !this.is_in_literal(array, index) {
                this.lengthen_to_hold(object, index, rare);
            }
            let (elements, offset) =
                (this.ir.load(Type::Ref, object, 0, shape(field::ELEMENTS)), this.ir.shl(index, 3));
            match this.inference.rows.of(array.ty) {
                Row::Doubles => {
                    let double = this.convert(value, Type::F64);
                    this.ir.store(double, elements, offset, element(Row::Doubles));
                }
                row => this.write(elements, Some(offset), element(row), value),
            }
            []
        };
        let elsewhere = |this: &mut Self| {
            let effects = COLLECTS.union(Effects::writing(if array.may_be(Kinds::PAIR) {
                ARRAYS | HALVES
            } else {
                ARRAYS
            }));
            this.ask_runtime(
                runtime_fn!(svml::array::unstack_svml_store_element(_, _, _)),
                effects,
                &[array, index, value],
                &[],
            );
            []
        };
        self.usually(in_row, elsewhere);
    }

    /// As an `I64`.
    pub(super) fn array_length(&mut self, array: Operand) -> Value {
        let in_row = |this: &mut Self, rare| {
            let array = this.expect(array, Kinds::ARRAY, rare);
            let far = this.ir.load(Type::Ref, array, 0, shape(field::FAR));
            let is_dense = this.ir.eq(far, 0);
            this.proceed_if(is_dense, rare);
            let count = this.ir.load(Type::I64, array, 0, shape(field::COUNT));
            let is_usual = this.ir.compare(Cond::LtU, count, USUAL_LENGTHS);
            this.proceed_if(is_usual, rare);
            [count]
        };
        self.read_array(array, in_row, |this| {
            let function = runtime_fn!(svml::array::unstack_svml_array_length(_));
            let length = this.ask_runtime(function, Effects::OUTPUT, &[array], &[]);
            [this.ir.convert(Conversion::ZeroExtend, Type::I64, length)]
        })
    }

    pub(super) fn new_pair(&mut self, head: Operand, tail: Operand) -> Value {
        let words = [(self.boxed(head), region::HEAD), (self.boxed(tail), region::TAIL)];
        self.new_object(Tag::Pair, &words)
    }

    /// Whether it can be a pair without the layout of one, or have that layout without being one.
    fn may_be_odd_pair(&self, operand: Operand) -> bool {
        operand.may_be(Kinds::ARRAY) || self.inference.pairs_grow
    }

    /// Goes on with the operand if it is a pair of two words.
    fn expect_plain_pair(&mut self, operand: Operand, otherwise: Block) -> Value {
        let pair = self.expect(operand, Kinds::PAIR, otherwise);
        if self.inference.pairs_grow {
            let head = self.ir.load(Type::Ref, pair, 0, half(field::HEAD));
            let is_plain = self.ir.ne(head, runtime::Value::GROWN.0 as i64);
            self.proceed_if(is_plain, otherwise);
        }
        pair
    }

    pub(super) fn is_pair(&mut self, operand: Operand) -> Value {
        if !self.may_be_odd_pair(operand) {
            return self.test(operand, Kinds::PAIR);
        }
        let no = self.ir.new_block();
        let indexable = |this: &mut Self| {
            this.expect(operand, Kinds::INDEXABLE, no);
            let plain = |this: &mut Self, odd| {
                this.expect_plain_pair(operand.among(Kinds::INDEXABLE), odd);
                [this.ir.int(Type::BOOL, 1)]
            };
            this.usually(plain, |this| {
                let answer = this.ask_runtime(
                    runtime_fn!(svml::array::unstack_svml_is_pair(_)),
                    Effects::OUTPUT,
                    &[operand],
                    &[],
                );
                [this.ir.ne(answer, 0)]
            })
        };
        self.either(no, indexable, |this| [this.ir.int(Type::BOOL, 0)])[0]
    }

    /// Loads a half of a pair, or stores `new` there and gives `undefined`.
    pub(super) fn access_half(
        &mut self,
        primitive: Primitive,
        operand: Operand,
        index: usize,
        new: Option<Operand>,
    ) -> Value {
        let user @ User::Primitive(blamed) = self.blame(User::Primitive(primitive)) else {
            unreachable!("a primitive is blamed")
        };
        let access = |this: &mut Self, pair: Value| match new {
            None => [this.ir.load(Type::Ref, pair, 0, half(index))],
            Some(new) => {
                this.write(pair, None, half(index), new);
                [this.constant(runtime::Value::UNDEFINED)]
            }
        };
        if !self.may_be_odd_pair(operand) {
            let pair = self.require(operand, Kinds::PAIR, user, Wanted::Pair);
            let pair = self.boxed(pair);
            return access(self, pair)[0];
        }
        let plain = |this: &mut Self, odd| {
            let pair = this.expect_plain_pair(operand, odd);
            access(this, pair)
        };
        let codes = [index as u32, blamed as u32];
        self.usually(plain, |this| match new {
            None => [this.ask_runtime(
                runtime_fn!(svml::array::unstack_svml_load_half(_, _, _)),
                Effects::OUTPUT,
                &[operand],
                &codes,
            )],
            Some(new) => {
                let effects = Effects::writing(ARRAYS | HALVES);
                [this.ask_runtime(
                    runtime_fn!(svml::array::unstack_svml_store_half(_, _, _, _)),
                    effects,
                    &[operand, new],
                    &codes,
                )]
            }
        })[0]
    }
}
