//! One function as instructions on registers.

use crate::graph::{Func, Graph, Id, Kind, Node};
use crate::model::{Model, Side};
use crate::program::{Filled, Function, Inward, RestAngles};
use std::collections::HashMap;

/// A place in one of the three files of registers: for numbers, for columns and for ranges.
pub(super) type Register = u32;

/// An operation, and the register of its result.
pub(super) type Instruction<O> = (O, Register);

/// An operation on numbers, and likewise on ranges.
#[derive(Clone, Copy, Debug)]
pub(super) enum Operation {
    Neg(Register),
    Add(Register, Register),
    Sub(Register, Register),
    Mul(Register, Register),
    Apply(Func, Register),
    /// The angle, the register of the cosine, and the quarter turns that the angle is mostly near.
    SinCos(Register, Register, Option<i8>),
    Atan2(Register, Register),
    Pow(Register, Register),
    /// The place of its four operands among the [`Code::selections`].
    Select(u32),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum OnRanges {
    Plain(Operation),
    /// A number as a range.
    Of(Register),
    /// A range times a number.
    Times(Register, Register),
    Square(Register),
    Min(Register, Register),
    Max(Register, Register),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum OnColumns {
    /// A number in each column.
    Splat(Register),
    Neg(Register),
    Abs(Register),
    Add(Register, Register),
    Sub(Register, Register),
    Mul(Register, Register),
    /// Columns times a number.
    Times(Register, Register),
    /// By two numbers, as [`Operation::Select`].
    Select(u32),
    /// By the sign of each column of the second operand.
    WherePositive(u32),
}

/// The entries of one argument that a function reads, each with its register.
#[derive(Clone, Debug, Default)]
pub(super) struct Loads {
    pub values: Vec<[Register; 2]>,
    pub columns: Vec<[Register; 2]>,
}

/// The registers that hold one result.
#[derive(Clone, Debug, Default)]
pub(super) struct Stores {
    pub values: Vec<Register>,
    pub columns: Vec<Register>,
    /// For the bounds of U: their side, and how each is moved inwards.
    pub inward: Option<(Side, Vec<Inward<Register>>)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Code {
    /// The first registers for numbers, in both precisions.
    pub constants: (Vec<f32>, Vec<f64>),
    /// The registers of each file.
    pub sizes: [Register; 3],
    pub arguments: Vec<Loads>,
    pub numbers: Vec<Instruction<Operation>>,
    pub columns: Vec<Instruction<OnColumns>>,
    pub ranges: Vec<Instruction<OnRanges>>,
    pub selections: Vec<[Register; 4]>,
    pub results: Vec<Stores>,
    pub is_on_balls: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum File {
    Numbers,
    Columns,
    Ranges,
}

struct Assembler<'a> {
    graph: &'a Graph,
    is_on_ranges: bool,
    registers: HashMap<(Id, File), Register>,
    code: Code,
}

impl Assembler<'_> {
    fn file(&self, id: Id) -> File {
        if self.graph.reads(id, &Kind::TANGENTS) {
            File::Columns
        } else if self.is_on_ranges && self.graph.reads(id, &[Kind::State, Kind::Rate]) {
            File::Ranges
        } else {
            File::Numbers
        }
    }

    fn fresh(&mut self, file: File) -> Register {
        self.code.sizes[file as usize] += 1;
        self.code.sizes[file as usize] - 1
    }

    /// The register of `id` in `file`. A number that is wanted in another file is copied there.
    fn register(&mut self, id: Id, file: File) -> Register {
        if let Some(&known) = self.registers.get(&(id, file)) {
            return known;
        }
        let new = self.fresh(file);
        self.registers.insert((id, file), new);
        if file != self.file(id) {
            let number = self.register(id, File::Numbers);
            match file {
                File::Columns => self.code.columns.push((OnColumns::Splat(number), new)),
                _ => self.code.ranges.push((OnRanges::Of(number), new)),
            }
        }
        new
    }

    fn selection(&mut self, operands: [Id; 4], files: [File; 4]) -> u32 {
        let registers = [0, 1, 2, 3].map(|k| self.register(operands[k], files[k]));
        self.code.selections.push(registers);
        self.code.selections.len() as u32 - 1
    }

    /// `id` from operands in the same `file`. `None` for a leaf, and for the second of a sine and a cosine.
    fn operation(&mut self, id: Id, file: File, angles: &RestAngles) -> Option<Instruction<Operation>> {
        let node = self.graph.node(id);
        if self.registers.contains_key(&(id, file)) {
            return None;
        }
        let mut at = |id: Id| self.register(id, file);
        let operation = match node {
            Node::Const(_) | Node::Var(_) => return None,
            Node::Neg(a) => Operation::Neg(at(a)),
            Node::Add(a, b) => Operation::Add(at(a), at(b)),
            Node::Sub(a, b) => Operation::Sub(at(a), at(b)),
            Node::Mul(a, b) => Operation::Mul(at(a), at(b)),
            Node::Apply(Func::Sin | Func::Cos, angle) => {
                let [sin, cos] = [Func::Sin, Func::Cos].map(|func| match self.graph.find(Node::Apply(func, angle)) {
                    Some(own) if !self.registers.contains_key(&(own, file)) => self.register(own, file),
                    _ => self.fresh(file),
                });
                return Some((Operation::SinCos(self.register(angle, file), cos, angles.get(&angle).copied()), sin));
            }
            Node::Apply(func, a) => Operation::Apply(func, at(a)),
            Node::Atan2(y, x) => Operation::Atan2(at(y), at(x)),
            Node::Pow(base, exponent) => Operation::Pow(at(base), at(exponent)),
            Node::Select(operands) => Operation::Select(self.selection(operands, [file; 4])),
        };
        Some((operation, self.register(id, file)))
    }

    /// Squares, maxima and minima have tighter ranges than their general forms.
    fn on_ranges(&mut self, id: Id, angles: &RestAngles) -> Option<Instruction<OnRanges>> {
        use File::{Numbers, Ranges};
        let operation = match (self.graph.as_min(id), self.graph.node(id)) {
            (Some([a, b]), _) => OnRanges::Min(self.register(a, Ranges), self.register(b, Ranges)),
            (_, Node::Mul(a, b)) if a == b => OnRanges::Square(self.register(a, Ranges)),
            (_, Node::Mul(a, b)) if self.file(a) == Numbers || self.file(b) == Numbers => {
                let (range, number) = if self.file(a) == Numbers { (b, a) } else { (a, b) };
                OnRanges::Times(self.register(range, Ranges), self.register(number, Numbers))
            }
            (_, Node::Select([a, b, then, otherwise])) if [a, b] == [then, otherwise] => {
                OnRanges::Max(self.register(a, Ranges), self.register(b, Ranges))
            }
            _ => {
                return self
                    .operation(id, Ranges, angles)
                    .map(|(operation, result)| (OnRanges::Plain(operation), result));
            }
        };
        Some((operation, self.register(id, Ranges)))
    }

    /// A derivative is linear in its columns, so no other operation reads one.
    fn on_columns(&mut self, id: Id) -> Option<Instruction<OnColumns>> {
        use File::{Columns, Numbers};
        let operation = match self.graph.node(id) {
            Node::Neg(a) => OnColumns::Neg(self.register(a, Columns)),
            Node::Apply(Func::Abs, a) => OnColumns::Abs(self.register(a, Columns)),
            Node::Add(a, b) => OnColumns::Add(self.register(a, Columns), self.register(b, Columns)),
            Node::Sub(a, b) => OnColumns::Sub(self.register(a, Columns), self.register(b, Columns)),
            Node::Mul(a, b) if self.file(a) == self.file(b) => {
                OnColumns::Mul(self.register(a, Columns), self.register(b, Columns))
            }
            Node::Mul(a, b) => {
                let (columns, number) = if self.file(a) == Numbers { (b, a) } else { (a, b) };
                OnColumns::Times(self.register(columns, Columns), self.register(number, Numbers))
            }
            Node::Select(all) if self.file(all[1]) == Columns => {
                OnColumns::WherePositive(self.selection(all, [Columns; 4]))
            }
            Node::Select(all) => OnColumns::Select(self.selection(all, [Numbers, Numbers, Columns, Columns])),
            _ => return None,
        };
        Some((operation, self.register(id, Columns)))
    }

    fn registers(&mut self, ids: &[Id], file: File) -> Vec<Register> {
        ids.iter().map(|&id| self.register(id, file)).collect()
    }

    fn stores(&mut self, model: &Model, filled: &Filled) -> Stores {
        let (values, file, columns) = match filled {
            Filled::Vector(values) => (values.clone(), File::Numbers, &[][..]),
            Filled::Bounds(_, bounds) => (bounds.iter().map(|both| both[0]).collect(), File::Numbers, &[][..]),
            Filled::Ranges(values) => (values.clone(), File::Ranges, &[][..]),
            Filled::Matrix { rows, .. } => (rows.concat(), File::Numbers, &[][..]),
            Filled::Jet { values, tangents } => (values.clone(), File::Numbers, &tangents[..]),
            Filled::Columns(tangents) => (Vec::new(), File::Numbers, &tangents[..]),
        };
        let inward = match filled {
            &Filled::Bounds(side, ref bounds) => {
                let each = bounds
                    .iter()
                    .map(|&bound| Inward::new(model, side, bound).map(|error| self.register(error, File::Numbers)));
                Some((side, each.collect()))
            }
            _ => None,
        };
        Stores { values: self.registers(&values, file), columns: self.registers(columns, File::Columns), inward }
    }
}

impl Code {
    pub fn new(model: &Model, function: &Function, rest_angles: &RestAngles) -> Self {
        let (graph, rolled) = (&model.graph, function.roll(model, rest_angles));
        let nodes = function.nodes(graph);
        let code = Self { is_on_balls: rolled.is_on_balls, ..Self::default() };
        let mut this = Assembler { graph, is_on_ranges: function.is_on_ranges(), registers: HashMap::new(), code };
        for (id, value) in nodes.iter().filter_map(|&id| Some((id, graph.value(id)?))) {
            this.register(id, File::Numbers);
            this.code.constants.0.push(value as f32);
            this.code.constants.1.push(value);
        }
        for (_, given) in &function.given {
            let read = (0..).zip(given).filter(|(_, id)| nodes.binary_search(id).is_ok());
            let values = read.map(|(entry, &id)| [entry, this.register(id, File::Numbers)]).collect();
            this.code.arguments.push(Loads { values, columns: Vec::new() });
        }
        let own: Vec<Id> = nodes.into_iter().filter(|&id| !function.is_given(id)).collect();
        for argument in &function.reads {
            let mut of_kind = |kind: Option<Kind>| -> Vec<[Register; 2]> {
                let each = own.iter().filter_map(|&id| match graph.node(id) {
                    Node::Var(var) if Some(var.kind) == kind => {
                        Some([var.index as Register, this.register(id, this.file(id))])
                    }
                    _ => None,
                });
                each.collect()
            };
            let loads = Loads { values: of_kind(Some(argument.kind)), columns: of_kind(argument.kind.tangent()) };
            this.code.arguments.push(loads);
        }
        for id in own {
            match this.file(id) {
                File::Numbers => {
                    let instruction = this.operation(id, File::Numbers, &rolled.angles);
                    this.code.numbers.extend(instruction);
                }
                File::Columns => {
                    let instruction = this.on_columns(id);
                    this.code.columns.extend(instruction);
                }
                File::Ranges => {
                    let instruction = this.on_ranges(id, &rolled.angles);
                    this.code.ranges.extend(instruction);
                }
            }
        }
        let results = function.fills.iter().map(|(_, filled)| this.stores(model, filled)).collect();
        Self { results, ..this.code }
    }
}
