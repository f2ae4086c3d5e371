//! Code that an off-by-one in the optimiser would change. It runs first, while the stack is empty, and leaves
//! its results there to be printed.

use super::RvmGenerator;

impl RvmGenerator<'_> {
    /// One loop pushes words and another folds them, perhaps once more than there are words for. Only the
    /// last iteration may underflow: had a check been dropped from an earlier one, the next would give the
    /// same fault.
    pub(super) fn stack_to_its_bottom(&mut self) {
        let pushes = self.choices.range(12..=40);
        self.counted(pushes, "ld 0\ndup 1\nmul");
        let folds = pushes - 1 + self.choices.range(-1..=1);
        let fold = self.choices.pick(&["add", "sub", "xor", "pushn 31\nmul\nadd"]);
        self.counted(folds, fold);
    }

    /// The counter is variable 0.
    fn counted(&mut self, iterations: i64, body: &str) {
        let again = self.label();
        self.line(format!("pushn {iterations}\n{again}:\nsv 0\n{body}\nld 0\ndec\njnz {again}\npopn"));
    }

    /// A linear recursion whose operation lets it become a loop with an accumulator.
    pub(super) fn accumulating_recursion(&mut self) {
        let [itself, base_case, after] = [(); 3].map(|()| self.label());
        let (depth, factor, base) =
            (self.choices.below(9), self.choices.pick(&[1, 6, 64]), self.choices.below(256));
        // Each term leaves some bits of the result to depend on the accumulator's first value.
        let (term, operation) =
            self.choices.pick(&[("", "add"), ("inc", "mul"), ("not", "and"), ("", "or"), ("", "xor")]);
        self.line(format!("pushn {depth}\ncall {itself}\njmp {after}"));
        self.line(format!("{itself}:\nnew 0\nsv 0\nld 0\njz {base_case}"));
        self.line(format!("pushn {factor}\nmul\n{term}\nld 0\ndec\ncall {itself}\n{operation}\nret"));
        self.line(format!("{base_case}:\npushn {base}\nadd\nret\n{after}:"));
    }
}
