// Simulates a ripple-carry adder with wires, gate delays and an event agenda.
const n = parse_int(prompt("Size?"), 10);
let state = 7919;
function pick(bound) {
    state = state * 16807 % 2147483647;
    return state % bound;
}
const BITS = 16;
const SLOTS = 8;
const agenda = [null, null, null, null, null, null, null, null];
let now = 0;
let pending = 0;
let events = 0;
function after(delay, action) {
    const slot = (now + delay) % SLOTS;
    agenda[slot] = pair(action, agenda[slot]);
    pending = pending + 1;
}
function settle() {
    const start = now;
    while (pending > 0) {
        now = now + 1;
        const due = reverse(agenda[now % SLOTS]);
        agenda[now % SLOTS] = null;
        for_each(action => {
            pending = pending - 1;
            events = events + 1;
            action();
        }, due);
    }
    return now - start;
}
function make_wire() {
    let signal = false;
    let listeners = null;
    function drive(value) {
        if (value !== signal) {
            signal = value;
            for_each(f => f(), listeners);
        }
    }
    function listen(f) {
        listeners = pair(f, listeners);
        f();
    }
    return m => m === "signal" ? signal
        : m === "drive" ? drive
        : m === "listen" ? listen
        : error(m, "unknown request");
}
function gate(logic, delay) {
    return (a, b) => {
        const out = make_wire();
        function update() {
            const value = logic(a("signal"), b("signal"));
            after(delay, () => out("drive")(value));
        }
        a("listen")(update);
        b("listen")(update);
        return out;
    };
}
const and_gate = gate((a, b) => a && b, 2);
const or_gate = gate((a, b) => a || b, 3);
const nand_gate = gate((a, b) => !(a && b), 1);
const xor_gate = (a, b) => and_gate(or_gate(a, b), nand_gate(a, b));
function adder(xs, ys, carry) {
    if (is_null(xs)) {
        return list(carry);
    } else {
        const half = xor_gate(head(xs), head(ys));
        const out = or_gate(and_gate(head(xs), head(ys)), and_gate(half, carry));
        return pair(xor_gate(half, carry), adder(tail(xs), tail(ys), out));
    }
}
function write(bus, value) {
    if (!is_null(bus)) {
        head(bus)("drive")(value % 2 === 1);
        write(tail(bus), math_floor(value / 2));
    }
}
const read = bus => accumulate((w, rest) => 2 * rest + (w("signal") ? 1 : 0), 0, bus);
const left = build_list(i => make_wire(), BITS);
const right = build_list(i => make_wire(), BITS);
const sum = adder(left, right, make_wire());
settle();
let correct = 0;
let slowest = 0;
for (let i = 0; i < n; i = i + 1) {
    const a = pick(65536);
    const b = pick(65536);
    write(left, a);
    write(right, b);
    slowest = math_max(slowest, settle());
    if (read(sum) === a + b) {
        correct = correct + 1;
    }
}
display(correct);
display(slowest);
display(events);
undefined;
