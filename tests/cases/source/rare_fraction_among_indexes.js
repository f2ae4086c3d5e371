// Whole numbers that have been doubles become indexes, and are compared with integers.
const stack = [];
let sp = 0;
function push(x) { stack[sp] = x; sp = sp + 1; }
function pop() { sp = sp - 1; return stack[sp]; }
const names = ["zero", "one", "two", "three"];
let scale = 0.5;
function halve() { scale = scale / 2; return scale; }
let hits = 0;
for (let i = 0; i < 200; i = i + 1) {
    push(i % 4);
    push(i % 50 === 0 ? math_sqrt(4) * 0.5 : 1);
    push(pop() * pop());
    const top = pop();
    hits = names[top] === "two" && top === 2 ? hits + 1 : hits;
    push(i % 67 === 0 ? halve() : 0);
    hits = hits + pop();
}
display(hits);
const odd = [0 / 0, -0, 0, 1.5, 3, 1 / 0];
let equal = "";
for (let i = 0; i < 36; i = i + 1) { equal = equal + (odd[i % 6] === odd[math_floor(i / 6)] ? "1" : "0"); }
display(equal);
undefined;
