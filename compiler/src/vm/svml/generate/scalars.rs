//! Expressions that give numbers, booleans and strings.

use unstack_runtime::svml::common::Primitive::{self, *};
use unstack_runtime::svml::common::math;

use super::code::{Fragment, PseudoOp, call, code, conditional};
use super::scope::{Productions, SvmlGenerator};
use super::types::{NATURAL, StaticTy};
use crate::vm::svml::opcode::EncodedOperand;
use crate::vm::svml::opcode::SvmlOpcode::*;

/// The limits of integers of 32, 50, 53 and 64 bits, and the square roots of some.
pub const EDGES: &[f64] = &[
    2_147_483_647.0,
    -2_147_483_648.0,
    2_147_483_648.0,
    1_073_741_824.0,
    4_294_967_295.0,
    4_294_967_296.0,
    46_341.0,
    23_726_567.0,
    94_906_267.0,
    562_949_953_421_311.0,
    562_949_953_421_312.0,
    -562_949_953_421_312.0,
    9_007_199_254_740_991.0,
    9_007_199_254_740_992.0,
    -9_007_199_254_740_992.0,
    9_223_372_036_854_775_808.0,
    -9_223_372_036_854_775_808.0,
];

/// Fractions, zeros, extremes and other numbers that code for small integers tends to get wrong.
pub const AWKWARD: &[f64] = &[
    0.5,
    -0.0,
    0.0,
    -1.0,
    -0.5,
    2_147_483_648.0,
    -2_147_483_649.0,
    9_007_199_254_740_992.0,
    1e21,
    5e-324,
    f64::MAX,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::NAN,
];

const WIDE_TEXTS: &[&str] = &["\u{1f600}", "\u{ff5e}", "\u{161}"];
const TEXTS: &[&str] = &[
    "a",
    "",
    "b",
    "ab",
    "12",
    " -0x1f",
    "tag",
    "\"\\\n\0",
    "é",
    "a string that is too long to be worth copying",
];

const NUMBER: &StaticTy = &StaticTy::Number;
const BOOLEAN: &StaticTy = &StaticTy::Boolean;
const STRING: &StaticTy = &StaticTy::String;

pub const NATURALS: Productions = &[
    (8, |g, ty| {
        let sum = code![g.expression(&NATURAL), g.expression(&NATURAL), g.choices.pick(&[AddG, MulG])];
        g.reduced(sum, ty)
    }),
    (2, |g, ty| Some(call!(MathFloor, code![g.expression(ty), g.choices.pick(&[2, 3, 10, 16]), DivG]))),
    (2, |g, ty| Some(call!(MathAbs, code![g.expression(ty), g.expression(ty), SubG]))),
    (2, |g, ty| Some(call!(g.choices.pick(&[MathMin, MathMax]), g.expression(ty), g.expression(ty)))),
    (3, |g, ty| {
        let size = g.size()?;
        g.reduced(size, ty)
    }),
];

pub const INTEGERS: Productions = &[
    (16, |g, ty| Some(code![g.expression(ty), g.expression(ty), g.choices.pick(&[AddG, SubG, AddG, MulG])])),
    (5, |g, ty| {
        Some(code![g.expression(ty), g.choices.pick(&[7, 2, 1000, 65_536, 1_000_003, -3, 1, -1]), ModG])
    }),
    (1, |g, ty| Some(code![g.expression(ty), g.expression(ty), ModG])),
    (2, |g, ty| Some(code![g.expression(ty), NegG])),
    (3, |g, ty| {
        let divisor =
            if g.choices.chance(20) { g.expression(ty) } else { g.choices.pick(&[2, 3, 10, -4]).into() };
        let quotient = code![g.expression(ty), divisor, DivG];
        let rounding = g.choices.pick(&[MathFloor, MathFloor, MathCeil, MathRound, MathTrunc]);
        Some(g.invoke(rounding, vec![quotient]))
    }),
    (2, |g, _| g.mathematics(&[MathAbs, MathSign, MathClz32], 1)),
    (2, |g, _| g.mathematics(&[MathMax, MathMin, MathImul], 2)),
    (3, |g, _| Some(g.expression(&NATURAL))),
    (2, |g, _| g.size()),
];

pub const FRACTIONS: Productions = &[
    (8, |g, ty| Some(code![g.expression(ty), g.expression(ty), DivG])),
    (3, |g, _| g.mathematics(&[MathSqrt, MathFloor, MathRound, MathFround, MathAbs], 1)),
    (5, |g, _| {
        let unary: Vec<_> =
            Primitive::STANDARD.iter().copied().filter(|&each| math::unary(each).is_some()).collect();
        g.mathematics(&unary, 1)
    }),
    (2, |g, _| g.mathematics(&[MathPow, MathAtan2, MathPow], 2)),
    (2, |g, _| {
        let count = g.choices.below(5);
        g.mathematics(&[MathMax, MathMin, MathHypot, MathRandom], count)
    }),
    (1, |g, _| {
        let arguments = vec![g.expression(STRING), g.choices.pick(&[10, 16, 2, 36]).into()];
        Some(g.invoke(ParseInt, arguments))
    }),
];

pub const BOOLEANS: Productions = &[
    (10, |g, _| Some(g.comparison(NUMBER))),
    (3, |g, _| Some(g.comparison(STRING))),
    (3, |g, _| {
        Some(code![g.expression(NUMBER), g.choices.pick(&[2, 3]), ModG, g.choices.pick(&[0, 1]), EqG])
    }),
    (3, |g, _| {
        let ty = g.any_type();
        Some(code![g.expression(&ty), g.expression(&ty), g.choices.pick(&[EqG, NeqG])])
    }),
    (2, |g, _| Some(code![g.expression(BOOLEAN), NotG])),
    (2, |g, _| Some(conditional(g.expression(BOOLEAN), g.expression(BOOLEAN), false))),
    (2, |g, _| Some(conditional(g.expression(BOOLEAN), true, g.expression(BOOLEAN)))),
    (4, |g, _| {
        let test = g.choices.pick(&[
            IsNumber,
            IsPair,
            IsNull,
            IsString,
            IsArray,
            IsBoolean,
            IsFunction,
            IsUndefined,
        ]);
        let ty = g.any_type();
        let value = g.expression(&ty);
        Some(g.invoke(test, vec![value]))
    }),
    (3, |g, _| {
        g.inner_level()?;
        let ty = Some(g.any_type()).filter(StaticTy::is_closed)?;
        let test = g.choices.pick(&[Equal, IsList, Equal]);
        let arguments = g.arguments(&vec![ty; test.arity() as usize]);
        Some(g.invoke(test, arguments))
    }),
    (1, |g, _| {
        g.inner_level()?;
        let ty = StaticTy::Stream(g.element_type().into());
        Some(call!(
            IsStream,
            if g.choices.chance(30) { g.scalar(SvmlGenerator::leaf) } else { g.expression(&ty) }
        ))
    }),
];

/// Two strings of unknown length are joined only at a place that runs once, since that can double a length.
pub const STRINGS: Productions = &[
    (5, |g, _| Some(code![g.expression(STRING), g.short_string(), AddG])),
    (3, |g, _| Some(code![g.short_string(), g.expression(STRING), AddG])),
    (3, |g, _| g.constraints.runs_once.then(|| code![g.expression(STRING), g.expression(STRING), AddG])),
    (2, |g, _| Some(g.short_string())),
    (2, |g, _| {
        let ty = Some(g.any_type()).filter(|ty| g.constraints.runs_once && ty.is_closed())?;
        let value = g.expression(&ty);
        Some(match g.choices.below(3) {
            0 => g.invoke(Stringify, vec![value]),
            1 => g.invoke(ListToString, vec![value]),
            _ => call!(Stringify, value, g.leaf(&StaticTy::Below(12)), g.leaf(&StaticTy::Below(20))),
        })
    }),
];

impl SvmlGenerator<'_> {
    pub fn number(&mut self) -> Fragment {
        if self.choices.chance(self.bias.awkward_numbers) {
            let table = self.choices.pick(&[EDGES, AWKWARD]);
            self.choices.pick(table).into()
        } else if self.choices.chance(self.bias.fractions) {
            let number = self.choices.range(1..=40) as f64 / self.choices.pick(&[4.0, 10.0, -8.0]);
            if self.choices.chance(10) {
                PseudoOp::Op(LgcF32, EncodedOperand::Single(number as f32)).into()
            } else {
                number.into()
            }
        } else {
            let size = self.choices.weighted(&[(6, 4), (3, 100), (1, 100_000)]);
            (self.choices.range(0..=size) as i32 * self.choices.weighted(&[(5, 1), (1, -1)])).into()
        }
    }

    pub fn text(&mut self) -> &'static str {
        let texts = if self.bias.wide_text && self.choices.chance(25) { WIDE_TEXTS } else { TEXTS };
        self.choices.pick(texts)
    }

    fn reduced(&mut self, natural: Fragment, ty: &StaticTy) -> Option<Fragment> {
        let &StaticTy::Below(bound) = ty else { return None };
        Some(code![natural, bound, ModG])
    }

    /// The length of a visible value, or its number of parameters.
    fn size(&mut self) -> Option<Fragment> {
        let may_walk = self.inner_level().is_some();
        let (value, measure) = self.load_matching(|ty| match ty {
            StaticTy::Array(_) | StaticTy::Record(_) | StaticTy::Table => Some(ArrayLength),
            StaticTy::List(_) if may_walk => Some(Length),
            StaticTy::Stream(_) if may_walk => Some(StreamLength),
            StaticTy::Function(_) => Some(Arity),
            _ => None,
        })?;
        Some(self.invoke(measure, vec![value]))
    }

    fn mathematics(&mut self, functions: &[Primitive], count: usize) -> Option<Fragment> {
        let (function, arguments) =
            (self.choices.pick(functions), self.arguments(&vec![StaticTy::Number; count]));
        Some(self.invoke(function, arguments))
    }

    fn comparison(&mut self, ty: &StaticTy) -> Fragment {
        code![self.expression(ty), self.expression(ty), self.choices.pick(&[LtG, GtG, LeG, GeG, EqG, NeqG])]
    }

    fn short_string(&mut self) -> Fragment {
        match self.choices.below(4) {
            2 => call!(Stringify, self.expression(NUMBER)),
            3 => {
                call!(
                    CharAt,
                    code![self.expression(STRING), self.text(), AddG, "xyz", AddG],
                    self.leaf(&StaticTy::Below(3))
                )
            }
            _ => self.literal(STRING, Self::leaf),
        }
    }
}
