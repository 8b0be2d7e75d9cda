//! The syntax tree.

use crate::diagnostic::Loc;
use std::rc::Rc;

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub text: String,
    pub loc: Loc,
}

impl Name {
    /// With one more index: `a` gives `a[i]`, and that `a[i, j]`.
    pub fn at(&self, index: f64) -> Self {
        let text = match self.text.strip_suffix(']') {
            Some(open) => format!("{open}, {index}]"),
            None => format!("{}[{index}]", self.text),
        };
        Self { text, loc: self.loc }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Expr {
    pub kind: ExprKind,
    pub loc: Loc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Sub,
    Mul,
    Div,
}

#[derive(Clone, Debug)]
pub(crate) enum ExprKind {
    Number(f64),
    Name(String),
    Neg(Box<Expr>),
    /// Left to right. A list keeps a long sum from becoming a deep tree.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Power(Box<Expr>, Box<Expr>),
    Call(Name, Vec<Expr>),
    Index(Box<Expr>, Vec<Expr>),
    List(Vec<Expr>),
    Text(String),
    /// `[for i in a..b { … }]`, with the outermost loop first.
    Repeat(Vec<Loop>, Box<Expr>),
    /// What unrolling leaves of an expression in a loop: it, with the value of each counter.
    Within(Vec<(String, f64)>, Rc<Expr>),
    /// What unrolling leaves of a value for a whole array: one entry of it.
    Part(Part),
}

/// `for counter in from..to`. Without `to`, it runs over the rows of a set of points.
#[derive(Clone, Debug)]
pub(crate) struct Loop {
    pub counter: Name,
    pub from: Expr,
    pub to: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub whole: Rc<Expr>,
    /// The parts of one whole share this, so that it is evaluated once.
    pub serial: usize,
    pub index: usize,
    pub length: usize,
}

/// A name that an expression takes from outside.
#[derive(Clone, Copy)]
pub(crate) enum Use<'a> {
    Value(&'a str),
    Call(&'a str),
}

impl Expr {
    pub fn number(value: f64, loc: Loc) -> Self {
        Self { kind: ExprKind::Number(value), loc }
    }

    /// This, where the loops round it have these `counters`.
    pub fn within(self, counters: &[(String, f64)]) -> Self {
        if counters.is_empty() {
            return self;
        }
        Self { loc: self.loc, kind: ExprKind::Within(counters.to_vec(), Rc::new(self)) }
    }

    fn children(&self) -> Vec<&Self> {
        match &self.kind {
            ExprKind::Number(_) | ExprKind::Text(_) | ExprKind::Name(_) => Vec::new(),
            ExprKind::Neg(inner) => vec![inner],
            ExprKind::Chain(first, rest) => rest.iter().map(|(_, term)| term).chain([&**first]).collect(),
            ExprKind::Power(base, exponent) => vec![base, exponent],
            ExprKind::Call(_, items) | ExprKind::List(items) => items.iter().collect(),
            ExprKind::Index(base, items) => items.iter().chain([&**base]).collect(),
            ExprKind::Repeat(loops, body) => {
                loops.iter().flat_map(|each| each.to.iter().chain([&each.from])).chain([&**body]).collect()
            }
            ExprKind::Within(_, inner) | ExprKind::Part(Part { whole: inner, .. }) => vec![inner],
        }
    }

    /// The nodes of its tree.
    pub fn size(&self) -> usize {
        1 + self.children().into_iter().map(Self::size).sum::<usize>()
    }

    /// Appends every name that this reads, but for those that are `bound` round it.
    pub fn uses<'a>(&'a self, bound: &[&str], found: &mut Vec<Use<'a>>) {
        match &self.kind {
            ExprKind::Name(name) if !bound.contains(&name.as_str()) => found.push(Use::Value(name)),
            ExprKind::Call(name, _) => found.push(Use::Call(&name.text)),
            ExprKind::Repeat(loops, body) => {
                let mut bound = bound.to_vec();
                for Loop { counter, from, to } in loops {
                    [from].into_iter().chain(to).for_each(|end| end.uses(&bound, found));
                    bound.push(&counter.text);
                }
                return body.uses(&bound, found);
            }
            _ => {}
        }
        self.children().into_iter().for_each(|child| child.uses(bound, found));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Const,
    Param,
    Let,
    State,
    Input,
    Reference,
    Uncertain,
    Disturbance,
    Function,
    Points,
}

impl Role {
    pub const ALL: [Self; 10] = [
        Self::Const,
        Self::Param,
        Self::Let,
        Self::State,
        Self::Input,
        Self::Reference,
        Self::Uncertain,
        Self::Disturbance,
        Self::Function,
        Self::Points,
    ];

    pub fn keyword(self) -> &'static str {
        match self {
            Self::Const => "const",
            Self::Param => "param",
            Self::Let => "let",
            Self::State => "state",
            Self::Input => "input",
            Self::Reference => "reference",
            Self::Uncertain => "uncertain",
            Self::Disturbance => "disturbance",
            Self::Function => "fn",
            Self::Points => "points",
        }
    }

    pub fn is_unknown(self) -> bool {
        matches!(self, Self::Uncertain | Self::Disturbance)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Declaration {
    pub role: Role,
    pub name: Name,
    pub doc: Vec<String>,
    pub value: Option<Expr>,
    pub range: Option<[Expr; 2]>,
    /// Of an array, until it is unrolled. A set of points has a list of its rows and its width.
    pub length: Option<Expr>,
    /// An unrolled array is a `let` of its entries, which have this role.
    pub gathers: Option<Role>,
    /// Of a function.
    pub parameters: Vec<Name>,
}

/// What an item of a block has until it is unrolled.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rolled {
    /// The loops round it, outermost first. Neighbours in one loop share it.
    pub loops: Vec<Rc<Loop>>,
    /// Those after the name on its left.
    pub indices: Vec<Expr>,
}

/// `key = value`, `key(argument) = value` or `key += value`.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub key: Name,
    pub argument: Option<Name>,
    pub adds: bool,
    pub value: Expr,
    pub rolled: Rolled,
}

#[derive(Clone, Debug)]
pub(crate) struct Relation {
    pub name: Name,
    /// The comparisons that `or` joins. Each has two or three terms, least first.
    pub sides: Vec<Vec<Expr>>,
    pub options: Vec<Entry>,
    /// Once it is unrolled: the name of each row that it holds for, and their set.
    pub rows: Option<(Name, Expr)>,
    pub rolled: Rolled,
}

/// An item that a loop can repeat.
pub(crate) trait Repeatable {
    fn rolled(&self) -> &Rolled;
    fn rolled_mut(&mut self) -> &mut Rolled;
}

impl Repeatable for Entry {
    fn rolled(&self) -> &Rolled {
        &self.rolled
    }

    fn rolled_mut(&mut self) -> &mut Rolled {
        &mut self.rolled
    }
}

impl Repeatable for Relation {
    fn rolled(&self) -> &Rolled {
        &self.rolled
    }

    fn rolled_mut(&mut self) -> &mut Rolled {
        &mut self.rolled
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Block<Item> {
    /// The keyword.
    pub loc: Loc,
    pub items: Vec<Item>,
}

#[derive(Clone, Debug)]
pub(crate) enum PolicySyntax {
    Explicit(Block<Entry>),
    Lqr(Block<Entry>),
}

#[derive(Clone, Debug)]
pub(crate) enum TerminalSyntax {
    Lyapunov(Block<Entry>),
    Margins(Block<Relation>),
    None(Loc),
}

#[derive(Clone, Debug)]
pub(crate) struct ScenarioSyntax {
    pub name: Name,
    pub entries: Vec<Entry>,
    pub events: Vec<(Expr, Vec<Entry>)>,
    pub plant: Option<Block<Entry>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Header {
    pub name: Name,
    /// Rust's syntax for it, as text, since tokens cannot cross threads.
    pub visibility: String,
    pub doc: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Syntax {
    pub header: Option<Header>,
    pub declarations: Vec<Declaration>,
    pub dynamics: Option<Block<Entry>>,
    pub equilibrium: Option<Block<Entry>>,
    pub prestabilizer: Option<PolicySyntax>,
    pub is_saturated: bool,
    /// What a test has switched off.
    pub without: Option<crate::safeguard::Safeguard>,
    /// Whether the build only tells if this model would do.
    pub is_trial: bool,
    /// The law of the terminal set, where that has its own.
    pub second: Option<PolicySyntax>,
    pub backup: Option<Block<Entry>>,
    pub constraints: Vec<Relation>,
    pub terminal: Option<TerminalSyntax>,
    /// Each with its indices, until it is unrolled.
    pub angles: Vec<(Name, Vec<Expr>)>,
    /// The two sides of each.
    pub invariants: Vec<[Expr; 2]>,
    pub sensors: Option<Block<Entry>>,
    pub settings: Option<Block<Entry>>,
    pub scenarios: Vec<ScenarioSyntax>,
    /// The names that unrolling has read.
    pub used: Vec<String>,
}
