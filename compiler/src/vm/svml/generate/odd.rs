//! Statements that `svmc` never emits: legal ones of odd shape, and ones that fault.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{
    Fragment, PseudoOp, apply, bare_loop, call, code, primitive, sequence, when, with_operand, with_operands,
};
use super::scope::{Productions, SvmlGenerator};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::{self, *};

/// The slots of an odd function's parameters: a small natural number, and any number.
const COUNTER: u32 = 0;
const VALUE: u32 = 1;

pub const ODDITIES: Productions = &[
    (4, |g, _| g.shown_call(SvmlGenerator::uneven_stack)),
    (2, |g, _| g.shown_call(SvmlGenerator::growing_stack)),
    (3, |g, _| g.shown_call(SvmlGenerator::irreducible_loop)),
    (2, |g, _| g.shown_call(SvmlGenerator::uneven_environments)),
    (2, |g, _| g.shown_call(SvmlGenerator::growing_environments)),
    (2, |g, _| g.shown_call(|g| code![g.leaf(&StaticTy::Any), Nop, g.choices.pick(&[RetU, RetN])])),
    (2, |g, _| {
        // Once it has left its own environment, a function sees its closure's as the current one.
        let outer = g.leaf(&StaticTy::Any);
        Some(call!(Display, apply(g.lambda(&[], 0, |_, _| code![Popenv, outer]), Vec::new())))
    }),
];

pub const FAULTS: Productions = &[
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
    (10, |g, _| g.sometimes(SvmlGenerator::misused_primitive)),
    (3, |g, _| {
        g.sometimes(|g| {
            let callee = if g.choices.chance(30) {
                g.scalar(SvmlGenerator::leaf)
            } else {
                g.lambda(&[StaticTy::Any], 0, |_, _| LgcN.into())
            };
            apply(callee, g.several(0, |g| g.leaf(&StaticTy::Any)))
        })
    }),
    (2, |g, _| g.sometimes(|g| call!(Error, g.expression(&StaticTy::Any), "stop"))),
    (4, |g, _| g.read_before_assignment()),
    (3, |g, _| {
        g.sometimes(|g| {
            g.choices.pick(&[
                with_operand(LdlG, 250),
                with_operands(LdpG, 0, 200),
                code![1, with_operands(StpG, 250, 0), LgcU],
            ])
        })
    }),
    (3, |g, _| {
        g.sometimes(|g| {
            g.choices.pick(&[
                with_operands(CallV, 0, 0),
                with_operands(CallTV, 1, 0),
                with_operand(NewCV, 0),
                with_operands(CallP, 95, 0),
                with_operand(NewCP, 255),
            ])
        })
    }),
    (3, |g, _| {
        g.sometimes(|g| {
            let body = g.choices.pick(&[
                code![PopG, LgcU],
                code![1, AddG],
                Fragment::default(),
                with_operand(Call, 0),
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

impl SvmlGenerator<'_> {
    /// Prints the result of a function whose parameters are [`COUNTER`] and [`VALUE`].
    fn shown_call(&mut self, body: fn(&mut Self) -> Fragment) -> Option<Fragment> {
        let parameters = [StaticTy::Below(6), StaticTy::Number];
        let function = self.lambda(&parameters, 0, |g, _| body(g));
        Some(call!(Display, apply(function, self.arguments(&parameters))))
    }

    /// Branches that skip pushes and pops, so that the depth at a join depends on the way there.
    fn uneven_stack(&mut self) -> Fragment {
        let spare: Fragment = (0..6).map(|_| self.leaf(&StaticTy::Number)).collect();
        let steps = self.several(2, |g| {
            let step = g.choices.pick(&[
                Dup.into(),
                AddG.into(),
                SubG.into(),
                PopG.into(),
                with_operand(LdlG, VALUE),
                with_operand(StlG, VALUE),
            ]);
            code![g.expression(&StaticTy::Boolean), PseudoOp::Goto(g.choices.pick(&[BrT, BrF]), 1), step]
        });
        [spare].into_iter().chain(steps).collect()
    }

    /// One loop pushes values, and another takes them off.
    fn growing_stack(&mut self) -> Fragment {
        let count = self.reserve(StaticTy::Number, false);
        let push = code![self.expression(&StaticTy::Any), count_down(), self.advance(&count, 1), PopG];
        let take = code![with_operands(CallP, Pair as u32, 2), self.advance(&count, -1), PopG];
        let more = code![self.load(&count), 0, GtG];
        code![self.assign(&count, 0), bare_loop(counter_is_positive(), push), bare_loop(more, take)]
    }

    /// A loop with two entries.
    fn irreducible_loop(&mut self) -> Fragment {
        let mut half = |operator: SvmlOpcode| {
            code![
                with_operand(LdlG, VALUE),
                self.expression(&StaticTy::Number),
                operator,
                with_operand(StlG, VALUE)
            ]
        };
        let (first, second) = (half(MulG), code![half(AddG), count_down(), counter_is_positive()]);
        let (skip, back) = (first.length(), first.length() + second.length() + 1);
        code![
            self.expression(&StaticTy::Boolean),
            PseudoOp::Goto(BrT, skip),
            first,
            second,
            PseudoOp::Goto(BrT, -back),
            with_operand(LdlG, VALUE)
        ]
    }

    /// A join at which the current environment is one of two, and a closure over it.
    fn uneven_environments(&mut self) -> Fragment {
        let inner = code![self.leaf(&StaticTy::Any), with_operand(Newenv, 2), with_operand(StlG, VALUE)];
        let reader = self.lambda(&[], 0, |_, _| with_operands(LdpG, VALUE, 1));
        code![
            self.expression(&StaticTy::Boolean),
            PseudoOp::Goto(BrF, inner.length()),
            inner,
            apply(reader, Vec::new())
        ]
    }

    /// A loop that opens an environment in each iteration and closes none.
    fn growing_environments(&mut self) -> Fragment {
        let iteration = code![
            with_operand(Newenv, 2),
            with_operands(LdpG, COUNTER, 1),
            1,
            SubG,
            with_operand(StlG, COUNTER),
            with_operands(LdpG, VALUE, 1),
            Dup,
            AddG,
            with_operand(StlG, VALUE)
        ];
        code![
            with_operand(LdlG, COUNTER),
            1,
            AddG,
            with_operand(StlG, COUNTER),
            bare_loop(counter_is_positive(), iteration),
            call!(List, with_operand(LdlG, VALUE), with_operands(LdpG, VALUE, 1))
        ]
    }

    fn anything(&mut self) -> Fragment {
        let ty = self.any_type();
        self.leaf(&ty)
    }

    /// Code that may fault, under a condition. Its value is often unused, and must be computed anyway.
    fn sometimes(&mut self, risky: fn(&mut Self) -> Fragment) -> Option<Fragment> {
        let condition = self.late_condition().unwrap_or_else(|| self.expression(&StaticTy::Boolean));
        let risky = risky(self);
        Some(when(condition, if self.choices.chance(50) { call!(Display, risky) } else { risky }))
    }

    /// Any primitive on any arguments, except those that could make it run for ever.
    fn misused_primitive(&mut self) -> Fragment {
        let chosen = self.choices.pick(Primitive::STANDARD);
        let count = (chosen.arity() as i32 + self.choices.weighted(&[(8, 0), (1, 1), (1, -1)])).max(0);
        let arguments = (0..count).map(|_| match self.choices.below(9) {
            0 => self.leaf(&StaticTy::Below(4)),
            1 => self.choices.pick(&[-1.0, 1.5]).into(),
            2 => self.literal(&StaticTy::String, Self::leaf),
            3 => self.choices.pick(&[LgcN, LgcU, LgcB1, NewA]).into(),
            4 => call!(Pair, 1, call!(Pair, 2, 3)),
            5 => call!(EnumList, 1, 3),
            6 => call!(EnumStream, 1, 3),
            7 => self.choices.pick(&[Display, IsNumber, Pair]).into(),
            _ => self.lambda(&[StaticTy::Any], 0, |g, params| g.load(&params[0])),
        });
        let arguments: Vec<Fragment> = arguments.collect();
        if self.choices.chance(30) { apply(chosen, arguments) } else { primitive(chosen, arguments) }
    }

    /// A closure reads a variable that one path has assigned by then, and another has not.
    fn read_before_assignment(&mut self) -> Option<Fragment> {
        let variable = self.reserve(StaticTy::Number, true);
        let read = if self.choices.chance(60) {
            apply(self.lambda(&[], 0, |g, _| g.load(&variable)), Vec::new())
        } else {
            self.load(&variable)
        };
        let value = self.number();
        let early = when(self.expression(&StaticTy::Boolean), self.assign(&variable, value.clone()));
        self.reveal(&variable);
        Some(sequence([early, read, self.assign(&variable, value)]))
    }

    /// Recursion or allocation without end.
    fn exhaustion(&mut self) -> Option<Fragment> {
        if self.bias.gc_stress || !self.constraints.runs_once {
            return None;
        }
        self.exhausts = true;
        let variable = self.reserve(StaticTy::Any, false);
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

fn counter_is_positive() -> Fragment {
    code![with_operand(LdlG, COUNTER), 0, GtG]
}

fn count_down() -> Fragment {
    code![with_operand(LdlG, COUNTER), 1, SubG, with_operand(StlG, COUNTER)]
}
