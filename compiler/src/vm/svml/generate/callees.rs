//! Statements aimed at the call graph: tables of functions that grow and mix while calls read them.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, apply, call, code, sequence, store_element};
use super::scope::{Productions, SvmlGenerator, TypedVariable};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::*;

pub const PATTERNS: Productions = &[(1, |g, _| g.function_tables())];

/// The arity of the functions that a table starts with.
const COMMON_ARITY: usize = 1;

struct FunctionTable {
    functions: TypedVariable,
    /// Calls the last function with the rare number of arguments. Few functions accept that many, so the call
    /// can be direct however large the table is.
    call_last: TypedVariable,
}

impl SvmlGenerator<'_> {
    /// Fills a few tables. Then functions move between them, which merges their points-to classes, and new
    /// ones arrive, which the calls that have already been resolved must notice.
    fn function_tables(&mut self) -> Option<Fragment> {
        self.costly_level()?;
        // Large tables cross the analyses' own thresholds, and small ones those of `--stress-limits`.
        let scale = self.choices.pick(&[2, 15]);
        let rare_arity = self.choices.pick(&[2, 0, 3]);
        let (tables, mut statements): (Vec<_>, Vec<_>) = (0..self.choices.weighted(&[(4, 2), (1, 3)]))
            .map(|position| self.function_table(scale, rare_arity, position == 0))
            .unzip();
        let mut changes = 0;
        while changes < 4 || (changes < 8 && self.choices.chance(70)) {
            changes += 1;
            let position = if self.choices.chance(40) { self.choices.below(tables.len()) } else { 0 };
            let FunctionTable { functions, call_last } = &tables[position];
            if self.choices.chance(if changes <= 2 { 60 } else { 20 }) {
                let other = self.load(&tables[(position + 1) % tables.len()].functions);
                let moved = code![other.clone(), self.index_into(&other), LdaG];
                statements.push(self.append(functions, moved));
            } else {
                statements.push(self.late_function(functions, rare_arity));
                statements.push(call!(Display, apply(self.load(call_last), Vec::new())));
            }
        }
        Some(sequence(statements))
    }

    /// A table with one to two times `scale` distinct functions. With `has_repeats`, about as many
    /// allocation sites share one more, so that the class with more sites may have fewer functions.
    fn function_table(
        &mut self,
        scale: i64,
        rare_arity: usize,
        has_repeats: bool,
    ) -> (FunctionTable, Fragment) {
        let (functions, empty) = self.temporary(StaticTy::Any, NewA);
        let mut statements = vec![empty];
        if has_repeats {
            let shared = self.choices.pick(&[MathAbs, MathSign, IsNumber]);
            let sites = self.choices.range(scale - 1..=2 * scale);
            statements.extend((0..sites).map(|_| self.append(&functions, shared.into())));
        }
        for number in 0..self.choices.range(scale..=2 * scale) {
            let function = self.summing_function(COMMON_ARITY, |_| (number as i32).into());
            statements.push(self.append(&functions, function));
        }
        if self.choices.chance(30) {
            let any = code![self.load(&functions), self.index_into(&self.load(&functions)), LdaG];
            statements.push(call!(Display, apply(any, vec![self.number(); COMMON_ARITY])));
        }
        let caller = self.lambda(&[], 0, |g, _| {
            let last = code![g.load(&functions), call!(ArrayLength, g.load(&functions)), 1, SubG, LdaG];
            apply(last, (0..rare_arity).map(|_| g.number()).collect())
        });
        let (call_last, declared) = self.temporary(StaticTy::Any, caller);
        statements.push(declared);
        (FunctionTable { functions, call_last }, sequence(statements))
    }

    /// Adds a closure over a value that comes through a chain of calls, so that the analysis meets it late.
    fn late_function(&mut self, functions: &TypedVariable, arity: usize) -> Fragment {
        let adder = self.lambda(&[StaticTy::Number], 0, |g, params| {
            let function = g.summing_function(arity, |g| g.load(&params[0]));
            g.append(functions, function)
        });
        let mut value = self.number();
        while self.choices.chance(40) {
            value = apply(self.lambda(&[StaticTy::Number], 0, |g, params| g.load(&params[0])), vec![value]);
        }
        apply(adder, vec![value])
    }

    /// A function that adds its arguments to `start`.
    fn summing_function(&mut self, arity: usize, start: impl FnOnce(&Self) -> Fragment) -> Fragment {
        self.lambda(&vec![StaticTy::Number; arity], 0, |g, params| {
            params.iter().fold(start(g), |sum, parameter| code![sum, g.load(parameter), AddG])
        })
    }

    fn append(&self, array: &TypedVariable, element: Fragment) -> Fragment {
        store_element(self.load(array), call!(ArrayLength, self.load(array)), element)
    }
}
