//! The syntax tree. It borrows names from the text.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::Range;

use crate::svml::common::Operator;

/// Bytes of the text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// From this span's start to the end of `last`.
    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }
}

#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Null,
    Boolean(bool),
    Number(f64),
    String(Vec<u16>),
}

pub struct Expression<'a> {
    pub kind: ExpressionKind<'a>,
    /// Without the parentheses around it.
    pub span: Span,
}

type Child<'a> = Box<Expression<'a>>;

pub enum ExpressionKind<'a> {
    Literal(Literal),
    Name(Name<'a>),
    Not(Child<'a>),
    Negate(Child<'a>),
    Binary {
        operator: Operator,
        symbol: Span,
        left: Child<'a>,
        right: Child<'a>,
    },
    Logical {
        is_and: bool,
        left: Child<'a>,
        right: Child<'a>,
    },
    Conditional {
        test: Child<'a>,
        consequent: Child<'a>,
        alternative: Child<'a>,
    },
    /// The target is a name or an element.
    Assignment {
        target: Child<'a>,
        value: Child<'a>,
    },
    Element {
        array: Child<'a>,
        index: Child<'a>,
    },
    Call {
        callee: Child<'a>,
        arguments: Vec<Expression<'a>>,
    },
    /// Only as an argument.
    Spread(Child<'a>),
    Array(Vec<Expression<'a>>),
    Lambda(Box<FunctionSyntax<'a>>),
    /// JavaScript that only `parse` takes. In a program it has been reported as a mistake.
    Foreign(ForeignSyntax<'a>),
    /// Stands for what has been reported as a mistake.
    Invalid,
}

pub enum ForeignSyntax<'a> {
    /// A name after `.`, or as a key.
    Property(&'a str),
    This,
    New {
        callee: Child<'a>,
        arguments: Vec<Expression<'a>>,
    },
    Object(Vec<(Expression<'a>, Expression<'a>)>),
    Throw(Child<'a>),
    Try {
        body: Vec<Statement<'a>>,
        handler: Option<(Name<'a>, Vec<Statement<'a>>)>,
    },
}

pub struct FunctionSyntax<'a> {
    pub parameters: Vec<Name<'a>>,
    pub rest: Option<Name<'a>>,
    pub body: Body<'a>,
}

pub enum Body<'a> {
    Expression(Expression<'a>),
    Block(Vec<Statement<'a>>),
}

pub struct Statement<'a> {
    pub kind: StatementKind<'a>,
    pub span: Span,
}

/// `name`, or `name as alias`, between the braces of an import or an export.
pub struct Specifier<'a> {
    pub name: Name<'a>,
    pub alias: Name<'a>,
}

pub enum StatementKind<'a> {
    Expression(Expression<'a>),
    Declaration {
        is_constant: bool,
        name: Name<'a>,
        value: Expression<'a>,
    },
    Function {
        name: Name<'a>,
        function: Box<FunctionSyntax<'a>>,
    },
    Return(Expression<'a>),
    If {
        test: Expression<'a>,
        consequent: Box<Statement<'a>>,
        alternative: Option<Box<Statement<'a>>>,
    },
    While {
        test: Expression<'a>,
        body: Box<Statement<'a>>,
    },
    For(Box<ForLoop<'a>>),
    Block(Vec<Statement<'a>>),
    Break,
    Continue,
    Debugger,
    Import {
        specifiers: Vec<Specifier<'a>>,
        path: Vec<u16>,
        path_span: Span,
    },
    /// `export` before a declaration.
    Export(Box<Statement<'a>>),
    ExportNames(Vec<Specifier<'a>>),
}

pub struct ForLoop<'a> {
    /// A declaration or an expression.
    pub start: Statement<'a>,
    pub test: Expression<'a>,
    pub update: Expression<'a>,
    pub body: Statement<'a>,
}

impl<'a> Statement<'a> {
    /// The name that it declares, not counting imports, and whether that is a constant.
    pub fn declared(&self) -> Option<(Name<'a>, bool)> {
        match &self.kind {
            &StatementKind::Declaration { name, is_constant, .. } => Some((name, is_constant)),
            &StatementKind::Function { name, .. } => Some((name, true)),
            StatementKind::Export(declaration) => declaration.declared(),
            _ => None,
        }
    }
}

impl<'a> FunctionSyntax<'a> {
    /// None if its body is an expression.
    pub fn statements(&self) -> &[Statement<'a>] {
        match &self.body {
            Body::Expression(_) => &[],
            Body::Block(statements) => statements,
        }
    }
}
