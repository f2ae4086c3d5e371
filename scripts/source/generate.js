// Makes random Source programs that end, aimed at what a front end can get wrong: scopes, closures in loops,
// early uses, the order of evaluation, values of assignments and programs, precedence, printed functions,
// and imports.
"use strict";

const { posix } = require("path");

const NAMES = ["a", "b", "c", "d", "e", "x1", "$y", "größe", "length", "math_E"];
const NUMBERS = ["0", "1", "2", "3", "7", "10", ".5", "2.", "1e2", "25E-1", "0x1F", "0b11", "0o7", "4294967296", "math_PI", "NaN", "Infinity"];
const STRINGS = ['"a"', "'b\\'c'", '""', '"\\u0041\\x42\\u{1F600}"', "'\\t\\0\\q'", '"é//"', '"x\\\ny"'];
const TYPES = ["number", "number", "number", "boolean", "string", "array", "function"];
// The last is the main file.
const FILES = ["/base.js", "/lib/util.js", "/lib/deep/more.js", "/main.js"];
// How tightly each form binds.
const [ANY, TEST, OR, AND, EQUALITY, ORDER, SUM, PRODUCT, UNARY, ATOM] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];

class Generator {
  constructor(seed) {
    this.state = Math.imul(seed + 1, 0x9e3779b1);
    this.scopes = [];
    this.inLoop = false;
    this.inFunction = false;
    this.hasImports = false;
    // The evaluator's `parse` refuses backquotes.
    this.hasBackquotes = this.chance(0.2);
    this.faultRate = this.chance(0.25) ? 0.01 : 0;
    // unstack's `math_` functions check their arguments' types, and the evaluator's do not.
    this.variadics = this.faultRate > 0 ? ["draw_data", "draw_data"] : ["math_max", "math_min"];
  }

  random() {
    let bits = (this.state = (this.state + 0x6d2b79f5) | 0);
    bits = Math.imul(bits ^ (bits >>> 15), bits | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32;
  }

  chance(share) { return this.random() < share; }
  below(bound) { return Math.floor(this.random() * bound); }
  pick(items) { return items[this.below(items.length)]; }
  times(most, make) { return Array.from({ length: this.below(most + 1) }, make); }
  gap() { return this.pick([" ", " ", " ", " ", "  ", "\n", " /* c */ ", " // c\n"]); }

  /** The innermost declaration of each name, of those that are usually safe to use. */
  visible(wanted) {
    const all = [...new Map(this.scopes.flat().map((variable) => [variable.name, variable])).values()];
    const early = this.chance(4 * this.faultRate);
    return all.filter((variable) => (variable.ready || (early && variable.type !== "function")) && wanted(variable));
  }

  /** In the evaluator, a name that the main file declares also hides a predeclared one from the imported files. */
  isHidden(name) { return this.hasImports || this.scopes.flat().some((variable) => variable.name === name); }

  expression(type, depth, floor = ANY) {
    const [text, power] = this.form(this.chance(this.faultRate) ? this.pick(TYPES.slice(0, 4)) : type, depth - 1);
    return power < floor || this.chance(0.05) ? `(${text})` : text;
  }

  binary(type, operator, power, depth) {
    return [this.expression(type, depth, power) + this.gap() + operator + this.gap() + this.expression(type, depth, power + 1), power];
  }

  form(type, depth) {
    const variables = this.visible((variable) => variable.type === type);
    if (depth <= 0 || this.chance(0.15)) {
      return variables.length > 0 && this.chance(0.7) ? [this.pick(variables).name, ATOM] : this.literal(type, depth);
    }
    const assignable = variables.filter((variable) => variable.mutable);
    switch (this.below(10)) {
      case 0:
        return [`${this.expression("boolean", depth, OR)} ?${this.gap()}${this.expression(type, depth)} : ${this.expression(type, depth)}`, TEST];
      case 1:
        return assignable.length > 0 ? [`${this.pick(assignable).name} = ${this.expression(type, depth)}`, ANY] : this.literal(type, depth);
      case 2:
        return [`display(${this.expression(type, depth)})`, ATOM];
      case 3:
        return [`${this.expression("boolean", depth, AND)} && false || ${this.expression(type, depth, AND)}`, OR];
    }
    switch (type) {
      case "number":
        return this.number(depth);
      case "boolean":
        return this.pick([
          () => this.binary(this.pick(["number", "string"]), this.pick(["<", ">", "<=", ">="]), ORDER, depth),
          () => this.binary(this.pick(TYPES), this.pick(["===", "!=="]), EQUALITY, depth),
          () => this.binary("boolean", "&&", AND, depth),
          () => this.binary("boolean", "||", OR, depth),
          () => [`!${this.expression("boolean", depth, UNARY)}`, UNARY],
        ])();
      case "string":
        return this.chance(0.5) ? [`${this.expression(type, depth, SUM)} + ${this.literal(type)[0]}`, SUM] : [`stringify(${this.expression("number", depth)})`, ATOM];
      case "array":
        return this.chance(0.5) ? [`((...r) => r)(${this.arguments(depth)})`, ATOM] : this.literal(type, depth);
      default:
        return this.literal(type, depth);
    }
  }

  number(depth) {
    const element = () => `${this.expression("array", depth, ATOM)}[0]`;
    return this.pick([
      () => this.binary("number", this.pick(["+", "-"]), SUM, depth),
      () => this.binary("number", this.pick(["*", "/", "%"]), PRODUCT, depth),
      () => [`- ${this.expression("number", depth, UNARY)}`, UNARY],
      () => [element(), ATOM],
      () => [`${element()} = ${this.expression("number", depth)}`, ANY],
      () => [`${this.expression("function", depth, ATOM)}(${this.expression("number", depth)})`, ATOM],
      () => [`${this.expression("function", depth, ATOM)}(...[${this.expression("number", depth)}], ...[])`, ATOM],
      () => [`${this.pick([...this.variadics, "((p, ...r) => p + array_length(r))"])}(${this.arguments(depth)})`, ATOM],
      () => [`apply_in_underlying_javascript(${this.variadics[0]}, list(${this.arguments(depth)}))`, ATOM],
    ])();
  }

  /** At least one number. */
  arguments(depth) {
    const argument = () => (this.chance(0.3) ? `...${this.expression("array", depth)}` : this.expression("number", depth));
    return [argument(), ...this.times(2, argument)].join("," + this.gap());
  }

  literal(type, depth) {
    switch (type) {
      case "number":
        return [this.isHidden("math_E") ? this.pick(NUMBERS) : this.pick([...NUMBERS, "math_E"]), ATOM];
      case "boolean":
        return [this.pick(["true", "false"]), ATOM];
      case "string":
        return [this.hasBackquotes && this.chance(0.5) ? "`t\n'$\\``" : this.pick(STRINGS), ATOM];
      case "array":
        return [`[${[0, ...this.times(2, () => 0)].map(() => this.expression("number", depth)).join(", ")}]`, ATOM];
      default: {
        const [parameters, body] = this.function(depth, this.chance(0.3));
        return [`${/^[^,.]+$/.test(parameters) && this.chance(0.6) ? parameters : `(${parameters})`} => ${body}`, ANY];
      }
    }
  }

  /** From one number to a number. It calls only functions that were made before it, so nothing recurses. */
  function(depth, hasBlock) {
    const parameters = [{ name: this.pick(NAMES), type: "number", mutable: true, ready: true }];
    const rest = this.chance(0.2) ? ", ...more" : "";
    const outer = [this.inLoop, this.inFunction];
    [this.inLoop, this.inFunction] = [false, true];
    this.scopes.push(parameters);
    const body = hasBlock
      ? `{ ${this.statements(depth, parameters, () => `return ${this.expression("number", depth)};`)} }`
      : this.expression("number", depth);
    this.scopes.pop();
    [this.inLoop, this.inFunction] = outer;
    return [parameters[0].name + rest, body];
  }

  /** Declarations are chosen first, since each hides outer ones from the start of its scope. */
  statements(depth, parameters = [], last = () => "", prefix = () => "") {
    const names = new Set(this.times(3, () => this.pick(NAMES)).filter((name) => !parameters.some((each) => each.name === name)));
    const own = [...names].map((name) => ({ name, type: this.pick(TYPES), ready: false }));
    own.forEach((variable) => (variable.mutable = variable.type !== "function" && this.chance(0.7)));
    this.scopes.push(own);
    const others = () => this.times(this.scopes.length === 1 ? 3 : 1, () => this.statement(depth - 1));
    const parts = [...own.flatMap((variable) => [...others(), prefix(variable) + this.declaration(variable, depth - 1)]), ...others(), ...others(), last(own)];
    this.scopes.pop();
    return parts.join(this.gap());
  }

  declaration(variable, depth) {
    let text;
    if (variable.type === "function" && this.chance(0.6)) {
      const [parameters, body] = this.function(depth, true);
      text = `function ${variable.name}(${parameters}) ${body}`;
    } else {
      text = `${variable.mutable ? "let" : "const"} ${variable.name} = ${this.expression(variable.type, depth + 1)};`;
    }
    variable.ready = true;
    return text;
  }

  block(depth) { return `{${this.gap()}${this.statements(depth)}}`; }

  loopBody(depth) {
    const outer = this.inLoop;
    this.inLoop = true;
    const body = this.block(depth);
    this.inLoop = outer;
    return body;
  }

  statement(depth) {
    switch (this.below(depth <= 0 ? 5 : 11)) {
      case 0:
        return `${this.expression(this.pick(TYPES), 3)};`;
      case 1:
        return `display(${this.expression(this.pick(TYPES), 3)});`;
      case 2:
        // The closure is called at the end, when its loop has moved on.
        return this.inFunction ? "undefined;" : `kept = pair(${this.literal("function", 2)[0]}, kept);`;
      case 3:
      case 4: {
        const jumps = [...(this.inLoop ? ["break;", "continue;"] : []), ...(this.inFunction ? [`return ${this.expression("number", 2)};`] : [])];
        const jump = jumps.length > 0 ? this.pick(jumps) : "null;";
        return this.chance(0.7) ? `if (${this.expression("boolean", 2)}) { ${jump} }` : this.pick([jump, `{ ${jump} }`]);
      }
      case 5:
        return this.block(depth);
      case 6:
      case 7: {
        const branch = () => `if (${this.expression("boolean", 3)}) ${this.block(depth)}`;
        return [branch(), ...this.times(1, branch), ...this.times(1, () => this.block(depth))].join(" else ");
      }
      case 8:
        return `{ let n = 0; while ((n = n + 1) < ${this.below(4)}) ${this.loopBody(depth)} }`;
      default: {
        const name = this.pick(NAMES);
        this.scopes.push([{ name, type: "number", mutable: false, ready: true }]);
        const keep = (part) => (this.inFunction || this.chance(0.8) ? part : `head(pair(${part}, kept = pair(q => ${name}, kept)))`);
        const head = `let ${name} = ${keep("0")}; ${keep(`${name} < ${this.below(4)}`)}; ${name} = ${keep(`${name} + 1`)}`;
        const body = this.loopBody(depth);
        this.scopes.pop();
        return `for (${head}) ${body}`;
      }
    }
  }

  program() {
    const report = () => (this.chance(0.7) ? `const shown = display_list(map(f => f(1), kept));` : "");
    return `let kept = null;\n${this.statements(3, [], report)}\n`;
  }

  /** An `import` of some of a file's exports. It adds them to `imported`, under names that are not yet there. */
  import(from, { file, exported }, imported) {
    const specifiers = exported.filter((_, index) => index === 0 || this.chance(0.7)).map(({ name, type }) => {
      const alias = this.chance(0.3) || imported.some((each) => each.name === name) ? `i${imported.length}_${name}` : name;
      imported.push({ name: alias, type, mutable: false, ready: true });
      return alias === name ? name : `${name} as ${alias}`;
    });
    const target = this.pick([file, `./${posix.relative(posix.dirname(from), file)}`]);
    return `import { ${specifiers.join(", ")} } from "${this.chance(0.3) ? target.replace(/\.js$/, "") : target}";`;
  }

  /** A file that imports the last of `earlier` and perhaps others, so that the files can run in only one order. */
  module(file, earlier) {
    const [imported, exported, count] = [[], [], `count${earlier.length}`];
    const sources = earlier.filter((_, index) => index === earlier.length - 1 || this.chance(0.7));
    const imports = sources.flatMap((source) => [source, ...this.times(1, () => source)]).map((source) => this.import(file, source, imported));
    const offer = (name, { type }) => exported.push({ name, type });
    // Later files call this function, which changes an exported variable after its own file has ended.
    const counter = `export let ${count} = 0; export function next_${count}(by) { return ${count} = ${count} + 1; }`;
    exported.push({ name: count, type: "number" }, { name: `next_${count}`, type: "function" });
    const shown = imported.map(({ name, type }) => `display(${type === "function" ? `${name}(1)` : name});`);
    const exportNames = (own) => {
      const specifiers = [...own, ...imported].filter(() => this.chance(0.4)).map((variable, index) => {
        const alias = `e${earlier.length}_${index}`;
        offer(alias, variable);
        return `${variable.name} as ${alias}`;
      });
      return `export { ${specifiers.join(", ")} };`;
    };
    this.scopes.push(imported);
    const body = this.statements(2, imported, exportNames, (variable) => (this.chance(0.5) && offer(variable.name, variable) ? "export " : ""));
    this.scopes.pop();
    const parts = ["let kept = null;", counter, ...shown, body];
    imports.forEach((line) => parts.splice(this.chance(0.8) ? 0 : this.below(parts.length + 1), 0, line));
    return { file, exported, text: `${parts.join("\n")}\n` };
  }

  /** A program of several files, by their paths from its folder. */
  files() {
    this.hasImports = true;
    const modules = [];
    FILES.slice(this.below(FILES.length - 1)).forEach((file) => modules.push(this.module(file, [...modules])));
    return Object.fromEntries(modules.map(({ file, text }) => [file, text]));
  }

  /** With one token dropped, repeated, or replaced by another of the text. */
  damaged(text) {
    const pieces = text.match(/[\p{L}\d$_.]+|\s+|[=!<>&|]+|./gsu);
    const at = this.below(pieces.length);
    pieces[at] = this.pick(["", `${pieces[at]} ${pieces[at]}`, this.pick(pieces)]);
    return pieces.join("");
  }
}

/** For a seed: a program, another of several files, and the texts that `tokenize` and `parse` are to be given, by kind. */
exports.generate = (seed) => {
  const generator = new Generator(seed);
  const program = generator.program();
  const parsed = generator.hasBackquotes ? {} : { parse: program, damaged: generator.damaged(program) };
  return { program, files: generator.files(), texts: { tokenize: program, ...parsed } };
};
