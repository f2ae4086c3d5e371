//! Forth's control structures. They nest, and may span definitions, since a definition is only a label.

use unstack_runtime::fovium::opcode::Opcode;

use super::packer::{Label, Operand, Packer};
use crate::vm::Refusal;
use crate::vm::assembly::Token;

/// The structures that are still open: the word that opened each, and the label that its closer needs.
#[derive(Default)]
pub struct ControlStack<'a>(Vec<(Token<'a>, Label)>);

fn closer_of(opener: Token<'_>) -> &'static str {
    match opener.text {
        "begin" => "`again`, `until` or `while`",
        "while" => "`repeat`",
        "for" => "`loop`",
        _ => "`then`",
    }
}

fn jump<'a>(packer: &mut Packer<'a>, opcode: Opcode, to: Label, token: Token<'a>) -> Result<(), Refusal> {
    let rest = packer.opcode(opcode, token)?;
    packer.fill(rest, Operand::address(to, token));
    Ok(())
}

impl<'a> ControlStack<'a> {
    /// Compiles `token` if it is a control word, and returns whether it is.
    pub fn compile(&mut self, packer: &mut Packer<'a>, token: Token<'a>) -> Result<bool, Refusal> {
        use Opcode::*;
        match token.text {
            "if" | "0if" => {
                let skip = self.open(packer.label(), token);
                jump(packer, if token.text == "if" { BranchUnless } else { BranchIf }, skip, token)?;
            }
            "else" => {
                let otherwise = self.close(&["if", "0if"], token)?;
                let end = self.open(packer.label(), token);
                jump(packer, Branch, end, token)?;
                packer.place(otherwise);
            }
            "then" => packer.place(self.close(&["if", "0if", "else"], token)?),
            "begin" | "for" => {
                if token.text == "for" {
                    packer.opcode(ToR, token)?;
                }
                let head = self.open(packer.label(), token);
                packer.place(head);
            }
            "again" => jump(packer, Branch, self.close(&["begin"], token)?, token)?,
            "until" => jump(packer, BranchUnless, self.close(&["begin"], token)?, token)?,
            "while" => {
                let head = self.close(&["begin"], token)?;
                self.open(head, token);
                let exit = self.open(packer.label(), token);
                jump(packer, BranchUnless, exit, token)?;
            }
            "repeat" => {
                let (exit, head) = (self.close(&["while"], token)?, self.close(&["while"], token)?);
                jump(packer, Branch, head, token)?;
                packer.place(exit);
            }
            "loop" => {
                let head = self.close(&["for"], token)?;
                for opcode in [FromR, Subtract1, Test, ToR] {
                    packer.opcode(opcode, token)?;
                }
                jump(packer, BranchIf, head, token)?;
                packer.opcode(RDrop, token)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn open(&mut self, label: Label, opener: Token<'a>) -> Label {
        self.0.push((opener, label));
        label
    }

    fn close(&mut self, openers: &[&str], closer: Token<'a>) -> Result<Label, Refusal> {
        let unmatched = || closer.refuse(format!("{closer} has no matching `{}`", openers[0]));
        match self.0.pop() {
            Some((opener, label)) if openers.contains(&opener.text) => Ok(label),
            Some((opener, _)) => Err(unmatched().with_help(format!(
                "the {opener} on line {} still needs {}",
                opener.line,
                closer_of(opener)
            ))),
            None => Err(unmatched()),
        }
    }

    pub fn finish(&self) -> Result<(), Refusal> {
        self.0.last().map_or(Ok(()), |&(opener, _)| {
            Err(opener.refuse(format!("{opener} has no matching {}", closer_of(opener))))
        })
    }
}
