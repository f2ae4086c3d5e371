//! Parses the text that [`print`](super::print) writes. Only tests parse IR, so a syntax error panics.
//!
//! For brevity a test may leave out locations, `routine` lines, and the routine in a function's header.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use unstack_runtime::abi::Class;
use unstack_runtime::fault::FaultKind;

use super::*;

const TYPES: [Type; 8] =
    [Type::I8, Type::I16, Type::I32, Type::I64, Type::F32, Type::F64, Type::Ref, Type::V128];

pub fn module(text: &str) -> Module {
    let mut module = Module::default();
    let mut lines = text
        .lines()
        .map(LineParser::new)
        .filter(|line| !line.rest.is_empty() && !line.rest.starts_with(';'))
        .peekable();
    while let Some(mut line) = lines.next() {
        match line.word() {
            "routine" => {
                let (_, name, address) = (line.word(), line.string(), line.number() as u32);
                let tier = line.one_of(
                    &[Tier::Structured, Tier::Dynamic, Tier::Exact, Tier::Fallback, Tier::Support],
                    Tier::name,
                );
                module.add_routine(name, address, tier);
            }
            "import" => _ = module.imports.push(line.import()),
            "data" => {
                let data: Data = line.entity("d");
                while module.data.next_key() < data {
                    module.data.push(DataContent::Zeroed(0));
                }
                module.data.push(line.data());
            }
            "entry" => module.entry = Some(line.entity("f")),
            "allocator" => module.allocator = Some(line.entity("f")),
            "function" => {
                let func: Func = line.entity("f");
                let mut body = BodyParser {
                    function: line.function_header(&mut module),
                    values: FxHashMap::default(),
                    block: Block::ENTRY,
                };
                // Functions that nothing reaches are not printed.
                while module.functions.next_key() < func {
                    module.functions.push(body.function.clone());
                }
                while let Some(mut line) = lines.next_if(|line| !line.rest.starts_with("function")) {
                    body.line(&mut line);
                    assert!(line.rest.is_empty(), "`{}` is left over in `{}`", line.rest, line.whole);
                }
                module.functions.push(body.function);
            }
            other => line.reject(other),
        }
    }
    module
}

#[derive(Clone, Copy)]
struct LineParser<'a> {
    whole: &'a str,
    rest: &'a str,
}

impl<'a> LineParser<'a> {
    fn new(whole: &'a str) -> Self {
        Self { whole, rest: whole.trim() }
    }

    fn reject(&self, what: &str) -> ! {
        panic!("unexpected `{what}` in `{}`", self.whole)
    }

    fn eat(&mut self, text: &str) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn expect(&mut self, text: &str) {
        assert!(self.eat(text), "`{text}` is missing before `{}` in `{}`", self.rest, self.whole);
    }

    fn word(&mut self) -> &'a str {
        let end = self
            .rest
            .find(|c: char| !c.is_ascii_alphanumeric() && !"_+-".contains(c))
            .unwrap_or(self.rest.len());
        let word = &self.rest[..end];
        self.eat(word);
        word
    }

    fn number(&mut self) -> i64 {
        let word = self.word();
        let number = word
            .strip_prefix("0x")
            .map_or_else(|| word.parse(), |digits| u64::from_str_radix(digits, 16).map(|bits| bits as i64));
        number.unwrap_or_else(|_| self.reject(word))
    }

    fn entity<E: EntityRef>(&mut self, prefix: &str) -> E {
        self.expect(prefix);
        E::new(self.number() as usize)
    }

    fn one_of<T: Copy>(&mut self, all: &[T], name: fn(T) -> &'static str) -> T {
        let word = self.word();
        find(all, name, word).unwrap_or_else(|| self.reject(word))
    }

    fn bytes(&mut self) -> Vec<u8> {
        let mut rest = self.rest.strip_prefix('"').unwrap_or_else(|| self.reject(self.rest)).as_bytes();
        let mut bytes = Vec::new();
        while rest[0] != b'"' {
            let escaped =
                |byte: u8| Some((byte, rest.strip_prefix(&byte.escape_ascii().collect::<Vec<_>>()[..])?));
            let (byte, after) = if rest[0] == b'\\' {
                (0..=u8::MAX).find_map(escaped).expect("it is an escape")
            } else {
                (rest[0], &rest[1..])
            };
            bytes.push(byte);
            rest = after;
        }
        self.rest = self.rest[self.rest.len() - rest.len() + 1..].trim_start();
        bytes
    }

    fn string(&mut self) -> String {
        String::from_utf8(self.bytes()).expect("names are text")
    }

    /// Parses one or more items separated by commas.
    fn several<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let mut items = vec![item(self)];
        while self.eat(",") {
            items.push(item(self));
        }
        items
    }

    fn list<T>(&mut self, item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        self.expect("(");
        let items = if self.rest.starts_with(')') { Vec::new() } else { self.several(item) };
        self.expect(")");
        items
    }

    fn ty(&mut self) -> Type {
        self.one_of(&TYPES, Type::name)
    }

    fn signature(&mut self) -> Signature {
        let params = self.list(Self::ty);
        self.expect("->");
        Signature { params, results: self.list(Self::ty) }
    }

    fn import(&mut self) -> ImportData {
        let (_, symbol, signature) = (self.word(), self.string().leak(), self.signature());
        let class = |&ty: &Type| {
            [Class::I32, Class::I64, Class::F32, Class::F64, Class::Ref]
                .into_iter()
                .find(|&class| Type::from(class) == ty)
                .expect("C can pass it")
        };
        let function = Foreign {
            symbol,
            params: signature.params.iter().map(class).collect::<Vec<_>>().leak(),
            result: signature.results.first().map(class),
        };
        self.expect("writes");
        ImportData {
            function,
            effects: Effects {
                writes: Regions(self.number() as u64),
                collects: self.eat("collects"),
                pure: self.eat("pure"),
            },
        }
    }

    fn pointer(&mut self) -> Pointer {
        if self.rest.starts_with('f') {
            Pointer::Func(self.entity("f"))
        } else {
            Pointer::Data(self.entity("d"), self.number() as i32)
        }
    }

    fn data(&mut self) -> DataContent {
        match self.word() {
            "zeroed" => DataContent::Zeroed(self.number() as usize),
            "runtime" => DataContent::Runtime(self.string().leak()),
            "constant" => {
                let (bytes, mut pointers) = (self.bytes(), Vec::new());
                while !self.rest.is_empty() {
                    let offset = self.number() as u32;
                    self.expect("=");
                    pointers.push((offset, self.pointer()));
                }
                DataContent::Constant { bytes, pointers }
            }
            other => self.reject(other),
        }
    }

    fn function_header(&mut self, module: &mut Module) -> Function {
        let name = self.string();
        let routine = if self.rest.starts_with('r') {
            self.entity("r")
        } else {
            module.add_routine(&name, 0, Tier::Structured)
        };
        let mut function = Function::new(name, self.signature(), routine, module.routines[routine].address);
        while !self.rest.is_empty() {
            match self.word() {
                "c" => function.abi = Abi::C,
                "preserve_all" => function.abi = Abi::PreserveAll,
                "always_inline" => function.inlining = Inlining::Always,
                "never_inline" => function.inlining = Inlining::Never,
                other => self.reject(other),
            }
        }
        function
    }

    fn loc(&mut self) -> Option<Loc> {
        let address = self.eat("@").then(|| self.number() as u32)?;
        Some(Loc { address, scope: if self.rest.is_empty() { Scope::ROOT } else { self.entity("s") } })
    }

    fn callee(&mut self) -> Callee {
        match () {
            () if self.eat("indirect") => Callee::Indirect,
            () if self.rest.starts_with('f') => Callee::Func(self.entity("f")),
            () => Callee::Import(self.entity("import")),
        }
    }

    fn trap(&mut self) -> Trap {
        let name = self.string();
        let kind = find(&FaultKind::ALL, FaultKind::name, &name).unwrap_or_else(|| self.reject(&name));
        Trap::Fault(kind, if self.rest.starts_with('"') { self.string().leak() } else { "" })
    }

    fn access(&mut self) -> Access {
        self.expect("region");
        Access {
            region: Region(self.number() as u8),
            offset: self.number() as i32,
            immutable: self.eat("immutable"),
            readable_below: if self.eat("readable_below") {
                self.number() as u32
            } else if self.eat("readable") {
                u32::MAX
            } else {
                0
            },
            may_fault: self.eat("may_fault"),
            forward: self.eat("forward"),
        }
    }

    fn op(&mut self, name: &str) -> Op {
        match name {
            "select" => Op::Select,
            "checked" => Op::Checked(self.one_of(Arithmetic::ALL, Arithmetic::name)),
            "overflows" => Op::Overflows(self.one_of(Arithmetic::ALL, Arithmetic::name)),
            "vector" => {
                let (lane, name) = (self.ty(), self.word());
                let op = find(LaneOp::ALL, LaneOp::name, name).map_or_else(
                    || match self.op(name) {
                        Op::Binary(op) => VectorOp::Binary(op),
                        Op::Unary(op) => VectorOp::Unary(op),
                        Op::Compare(cond) => VectorOp::Compare(cond),
                        _ => self.reject(name),
                    },
                    VectorOp::Lanes,
                );
                Op::Vector(op, lane)
            }
            "hold" => Op::Hold,
            "address" => Op::Address,
            "load" => Op::Load(self.access()),
            "store" => Op::Store(self.access()),
            "call" => Op::Call(self.callee()),
            "trap_if" => Op::TrapIf(self.trap()),
            "spill" => Op::Spill(self.number() as u32),
            "reload" => Op::Reload(self.number() as u32),
            "roots" => Op::Roots(self.number() as u32),
            _ => (find(BinaryOp::ALL, BinaryOp::name, name).map(Op::Binary))
                .or(find(UnaryOp::ALL, UnaryOp::name, name).map(Op::Unary))
                .or(find(Cond::ALL, Cond::name, name).map(Op::Compare))
                .or(find(Conversion::ALL, Conversion::name, name).map(Op::Convert))
                .unwrap_or_else(|| self.reject(name)),
        }
    }
}

fn find<T: Copy>(all: &[T], name: fn(T) -> &'static str, word: &str) -> Option<T> {
    all.iter().copied().find(|&item| name(item) == word)
}

struct BodyParser<'a> {
    function: Function,
    values: FxHashMap<&'a str, Value>,
    block: Block,
}

impl<'a> BodyParser<'a> {
    fn line(&mut self, line: &mut LineParser<'a>) {
        if line.eat("scope") {
            let (_, routine) = (line.word(), line.entity("r"));
            self.function.scopes.push(ScopeData { routine, caller: line.loc() });
        } else if line.rest.ends_with(':') {
            self.block = self.label(line);
            self.function.blocks[self.block].params = line.list(|line| self.definition(line)).into();
            self.function.blocks[self.block].cold = line.eat("cold");
            line.expect(":");
        } else {
            let results = if line.rest.starts_with('v') {
                line.several(|line| self.definition(line))
            } else {
                Vec::new()
            };
            line.eat("=");
            let name = line.word();
            if let Some(terminator) = self.terminator(name, line) {
                self.function.blocks[self.block].terminator = terminator;
            } else {
                let inst = Inst::new(
                    line.op(name),
                    &self.operands(line),
                    &results,
                    line.loc().unwrap_or(self.function.start),
                );
                self.function.blocks[self.block].insts.push(inst);
            }
        }
    }

    fn terminator(&mut self, name: &str, line: &mut LineParser<'a>) -> Option<Terminator> {
        let mut cases = Vec::new();
        let (flow, args, edges) = match name {
            "jump" => (Flow::Jump, Values::new(), vec![self.edge(line)]),
            "branch" => (Flow::Branch, self.operands(line), line.several(|line| self.edge(line))),
            "switch" => {
                let args = self.operands(line);
                let edges = line.several(|line| {
                    cases.extend((!line.eat("default")).then(|| line.number()));
                    line.expect(":");
                    self.edge(line)
                });
                (Flow::Switch(cases.into()), args, edges)
            }
            "return" => (Flow::Return, self.operands(line), Vec::new()),
            "tail_call" => (Flow::TailCall(line.callee()), self.operands(line), Vec::new()),
            "trap" => (Flow::Trap(line.trap()), Values::new(), Vec::new()),
            "unreachable" => (Flow::Unreachable, Values::new(), Vec::new()),
            _ => return None,
        };
        Some(Terminator { flow, args, edges: edges.into(), loc: line.loc().unwrap_or(self.function.start) })
    }

    fn label(&mut self, line: &mut LineParser<'a>) -> Block {
        let block: Block = line.entity("b");
        while !self.function.blocks.is_valid(block) {
            self.function.new_block(&[]);
        }
        block
    }

    fn edge(&mut self, line: &mut LineParser<'a>) -> Edge {
        Edge { target: self.label(line), args: self.operands(line) }
    }

    /// A use may precede the definition in the text, so a new value is `I64` until its definition sets the
    /// type.
    fn named(&mut self, name: &'a str) -> Value {
        *self.values.entry(name).or_insert_with(|| self.function.new_value(Type::I64))
    }

    fn definition(&mut self, line: &mut LineParser<'a>) -> Value {
        let value = self.named(line.word());
        line.expect(":");
        self.function.values[value].ty = line.ty();
        value
    }

    fn operands(&mut self, line: &mut LineParser<'a>) -> Values {
        line.list(|line| self.operand(line)).into()
    }

    fn operand(&mut self, line: &mut LineParser<'a>) -> Value {
        let constant = match line.rest.as_bytes()[0] {
            b'v' => return self.named(line.word()),
            b'd' | b'f' => line.pointer().into(),
            _ => Constant::Bits(line.number()),
        };
        line.expect(":");
        match (line.ty(), constant) {
            (ty, Constant::Bits(bits)) => self.function.int(ty, bits),
            (ty, address) => self.function.constant(ty, address),
        }
    }
}
