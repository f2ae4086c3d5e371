//! Statements that `svmc` never emits: legal ones of odd shape, and ones that fault.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{Code, Piece, apply, bare_loop, call, code, one, primitive, sequence, two, when};
use super::scope::{Generator, Production};
use super::types::Type;
use crate::vm::svml::opcode::Opcode::{self, *};

pub const ODDITIES: &[(usize, Production)] = &[
    (4, |g, _| g.shown_call(Generator::uneven_stack)),
    (2, |g, _| g.shown_call(Generator::growing_stack)),
    (3, |g, _| g.shown_call(Generator::irreducible_loop)),
    (2, |g, _| g.shown_call(Generator::uneven_environments)),
    (2, |g, _| g.shown_call(Generator::growing_environments)),
    (2, |g, _| g.shown_call(|g| code![g.leaf(&Type::Any), Nop, g.choices.pick(&[RetU, RetN])])),
    (2, |g, _| {
        // Once it has left its own environment, a function sees its closure's as the current one.
        let outer = g.leaf(&Type::Any);
        Some(call!(Display, apply(g.lambda(&[], 0, |_, _| code![Popenv, outer]), Vec::new())))
    }),
];

pub const FAULTS: &[(usize, Production)] = &[
    (6, |g, _| {
        g.sometimes(|g| {
            code![g.anything(), g.anything(), g.choices.pick(&[AddG, SubG, MulG, DivG, ModG, LtG, GeG, LdaG])]
        })
    }),
    (2, |g, _| g.sometimes(|g| code![g.anything(), g.choices.pick(&[NotG, NegG])])),
    (1, |g, _| g.sometimes(|g| when(g.anything(), LgcU.into()))),
    (3, |g, _| {
        g.sometimes(|g| {
            let access = g.choices.pick(&[LdaG.into(), code![1, StaG, LgcU]]);
            code![call!(List, 1), g.choices.pick(&[-1.0, 0.5, f64::NAN, 4_294_967_295.0, 1e300]), access]
        })
    }),
    (10, |g, _| g.sometimes(Generator::misused_primitive)),
    (3, |g, _| {
        g.sometimes(|g| {
            let callee = if g.choices.chance(30) {
                g.scalar(Generator::leaf)
            } else {
                g.lambda(&[Type::Any], 0, |_, _| LgcN.into())
            };
            apply(callee, g.several(0, |g| g.leaf(&Type::Any)))
        })
    }),
    (2, |g, _| g.sometimes(|g| call!(Error, g.expression(&Type::Any), "stop"))),
    (4, |g, _| g.read_before_assignment()),
    (3, |g, _| {
        g.sometimes(|g| {
            g.choices.pick(&[one(LdlG, 250), two(LdpG, 0, 200), code![1, two(StpG, 250, 0), LgcU]])
        })
    }),
    (3, |g, _| {
        g.sometimes(|g| {
            g.choices.pick(&[
                two(CallV, 0, 0),
                two(CallTV, 1, 0),
                one(NewCV, 0),
                two(CallP, 95, 0),
                one(NewCP, 255),
            ])
        })
    }),
    (3, |g, _| {
        g.sometimes(|g| {
            let body = g.choices.pick(&[
                code![PopG, LgcU],
                code![1, AddG],
                Code::default(),
                one(Call, 0),
                Dup.into(),
            ]);
            apply(g.lambda(&[], 0, |_, _| body), Vec::new())
        })
    }),
    (1, |g, _| {
        g.sometimes(|g| {
            apply(g.lambda(&[], 0, |_, _| code![bare_loop(true.into(), Popenv.into()), LgcU]), Vec::new())
        })
    }),
    (1, |g, _| g.exhaustion()),
];

impl Generator<'_> {
    /// Shows the result of a function of two numbers, in slots 0 and 1, that has `body` as it is.
    fn shown_call(&mut self, body: fn(&mut Self) -> Code) -> Option<Code> {
        let parameters = [Type::Below(6), Type::Number];
        let function = self.lambda(&parameters, 0, |g, _| body(g));
        Some(call!(Display, apply(function, self.arguments(&parameters))))
    }

    /// Branches that skip pushes and pops, so that the depth at a join depends on the way there.
    fn uneven_stack(&mut self) -> Code {
        let spare: Code = (0..6).map(|_| self.leaf(&Type::Number)).collect();
        let steps = self.several(2, |g| {
            let step = g.choices.pick(&[
                Dup.into(),
                AddG.into(),
                SubG.into(),
                PopG.into(),
                one(LdlG, 1),
                one(StlG, 1),
            ]);
            code![g.expression(&Type::Boolean), Piece::Goto(g.choices.pick(&[BrT, BrF]), 1), step]
        });
        [spare].into_iter().chain(steps).collect()
    }

    /// One loop pushes values, and another takes them off.
    fn growing_stack(&mut self) -> Code {
        let count = self.reserve(Type::Number, false);
        let push = code![self.expression(&Type::Any), count_down(), self.advance(&count, 1), PopG];
        let take = code![two(CallP, Pair as u32, 2), self.advance(&count, -1), PopG];
        let more = code![self.load(&count), 0, GtG];
        code![self.assign(&count, 0), bare_loop(rounds_remain(), push), bare_loop(more, take)]
    }

    /// A loop with two entrances.
    fn irreducible_loop(&mut self) -> Code {
        let mut half =
            |operator: Opcode| code![one(LdlG, 1), self.expression(&Type::Number), operator, one(StlG, 1)];
        let (first, second) = (half(MulG), code![half(AddG), count_down(), rounds_remain()]);
        let (skip, back) = (first.length(), first.length() + second.length() + 1);
        code![
            self.expression(&Type::Boolean),
            Piece::Goto(BrT, skip),
            first,
            second,
            Piece::Goto(BrT, -back),
            one(LdlG, 1)
        ]
    }

    /// A join at which the current environment is one of two, and a closure over it.
    fn uneven_environments(&mut self) -> Code {
        let inner = code![self.leaf(&Type::Any), one(Newenv, 2), one(StlG, 1)];
        let reader = self.lambda(&[], 0, |_, _| two(LdpG, 1, 1));
        code![
            self.expression(&Type::Boolean),
            Piece::Goto(BrF, inner.length()),
            inner,
            apply(reader, Vec::new())
        ]
    }

    /// A loop that opens an environment in each round and closes none.
    fn growing_environments(&mut self) -> Code {
        let round = code![
            one(Newenv, 2),
            two(LdpG, 0, 1),
            1,
            SubG,
            one(StlG, 0),
            two(LdpG, 1, 1),
            Dup,
            AddG,
            one(StlG, 1)
        ];
        code![
            one(LdlG, 0),
            1,
            AddG,
            one(StlG, 0),
            bare_loop(rounds_remain(), round),
            call!(List, one(LdlG, 1), two(LdpG, 1, 1))
        ]
    }

    fn anything(&mut self) -> Code {
        let ty = self.any_type();
        self.leaf(&ty)
    }

    /// Code that may fault, under a condition. Its value is often unused, and must be computed anyway.
    fn sometimes(&mut self, risky: fn(&mut Self) -> Code) -> Option<Code> {
        let condition = self.late().unwrap_or_else(|| self.expression(&Type::Boolean));
        let risky = risky(self);
        Some(when(condition, if self.choices.chance(50) { call!(Display, risky) } else { risky }))
    }

    /// Any primitive on any arguments, but for those that could make it run for ever.
    fn misused_primitive(&mut self) -> Code {
        let chosen = self.choices.pick(Primitive::STANDARD);
        let count = (chosen.arity() as i32 + self.choices.weighted(&[(8, 0), (1, 1), (1, -1)])).max(0);
        let arguments = (0..count).map(|_| match self.choices.below(9) {
            0 => self.leaf(&Type::Below(4)),
            1 => self.choices.pick(&[-1.0, 1.5]).into(),
            2 => self.literal(&Type::String, Self::leaf),
            3 => self.choices.pick(&[LgcN, LgcU, LgcB1, NewA]).into(),
            4 => call!(Pair, 1, call!(Pair, 2, 3)),
            5 => call!(EnumList, 1, 3),
            6 => call!(EnumStream, 1, 3),
            7 => self.choices.pick(&[Display, IsNumber, Pair]).into(),
            _ => self.lambda(&[Type::Any], 0, |g, own| g.load(&own[0])),
        });
        let arguments: Vec<Code> = arguments.collect();
        if self.choices.chance(30) { apply(chosen, arguments) } else { primitive(chosen, arguments) }
    }

    /// A closure reads a variable that one path has assigned by then, and another has not.
    fn read_before_assignment(&mut self) -> Option<Code> {
        let variable = self.reserve(Type::Number, true);
        let read = if self.choices.chance(60) {
            apply(self.lambda(&[], 0, |g, _| g.load(&variable)), Vec::new())
        } else {
            self.load(&variable)
        };
        let value = self.number();
        let early = when(self.expression(&Type::Boolean), self.assign(&variable, value.clone()));
        self.reveal(&variable);
        Some(sequence([early, read, self.assign(&variable, value)]))
    }

    /// Recursion or allocation without end.
    fn exhaustion(&mut self) -> Option<Code> {
        if self.style.stressed || !self.context.once {
            return None;
        }
        self.exhausts = true;
        let variable = self.reserve(Type::Any, false);
        Some(if self.choices.chance(50) {
            let longer = self.assign(&variable, call!(Pair, 1, self.load(&variable)));
            let endless = call!(IsPair, self.load(&variable));
            sequence([
                self.assign(&variable, call!(List, 0)),
                code![bare_loop(endless, code![longer, PopG]), LgcU],
                self.show(&variable),
            ])
        } else {
            let closure = self
                .lambda(&[], 0, |g, _| call!(Display, call!(Display, apply(g.load(&variable), Vec::new()))));
            sequence([self.assign(&variable, closure), apply(self.load(&variable), Vec::new())])
        })
    }
}

fn rounds_remain() -> Code {
    code![one(LdlG, 0), 0, GtG]
}

fn count_down() -> Code {
    code![one(LdlG, 0), 1, SubG, one(StlG, 0)]
}
