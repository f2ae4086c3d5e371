// Simulation by message passing: wires, gates and an agenda of events add numbers in a
// ripple-carry adder.
const BITS = 16;
const SUMS = 12000;

function make_queue() {
    let front = null;
    let rear = null;
    function insert(item) {
        const cell = pair(item, null);
        if (is_null(front)) {
            front = cell;
        } else {
            set_tail(rear, cell);
        }
        rear = cell;
    }
    function take() {
        const item = head(front);
        front = tail(front);
        return item;
    }
    return message => message === "insert" ? insert
                    : message === "take" ? take()
                    : message === "is_empty" ? is_null(front)
                    : error(message, "unknown operation on a queue");
}

// Segments are pairs of a time and a queue of actions, earliest first.
function make_agenda() {
    let now = 0;
    let segments = null;
    function with_action(rest, time, action) {
        if (is_null(rest) || time < head(head(rest))) {
            return with_action(pair(pair(time, make_queue()), rest), time, action);
        } else if (time === head(head(rest))) {
            tail(head(rest))("insert")(action);
        } else {
            set_tail(rest, with_action(tail(rest), time, action));
        }
        return rest;
    }
    function after(delay, action) {
        segments = with_action(segments, now + delay, action);
    }
    function run() {
        while (!is_null(segments)) {
            const queue = tail(head(segments));
            now = head(head(segments));
            while (!queue("is_empty")) {
                queue("take")();
            }
            segments = tail(segments);
        }
    }
    return message => message === "after" ? after
                    : message === "run" ? run()
                    : message === "time" ? now
                    : error(message, "unknown operation on an agenda");
}

const agenda = make_agenda();

function make_wire() {
    let signal = 0;
    let actions = null;
    function set_signal(value) {
        if (value !== signal) {
            signal = value;
            for_each(action => action(), actions);
        }
    }
    function add_action(action) {
        actions = pair(action, actions);
        action();
    }
    return message => message === "get_signal" ? signal
                    : message === "set_signal" ? set_signal
                    : message === "add_action" ? add_action
                    : error(message, "unknown operation on a wire");
}

function gate(logic, delay, a, b) {
    const output = make_wire();
    function react() {
        const value = logic(a("get_signal"), b("get_signal"));
        agenda("after")(delay, () => output("set_signal")(value));
    }
    a("add_action")(react);
    b("add_action")(react);
    return output;
}

const and_gate = (a, b) => gate((x, y) => x * y, 3, a, b);
const or_gate = (a, b) => gate((x, y) => x === 1 || y === 1 ? 1 : 0, 5, a, b);
const nand_gate = (a, b) => gate((x, y) => 1 - x * y, 2, a, b);

// Gives the pair of the sum and the carry.
function half_adder(a, b) {
    return pair(and_gate(or_gate(a, b), nand_gate(a, b)), and_gate(a, b));
}

function ripple_adder(xs, ys, carry) {
    if (is_null(xs)) {
        return list(carry);
    } else {
        const low = half_adder(head(ys), carry);
        const high = half_adder(head(xs), head(low));
        return pair(head(high), ripple_adder(tail(xs), tail(ys), or_gate(tail(low), tail(high))));
    }
}

function write_number(wires, n) {
    if (!is_null(wires)) {
        head(wires)("set_signal")(n % 2);
        write_number(tail(wires), math_floor(n / 2));
    }
}

function read_number(wires) {
    return accumulate((wire, higher) => wire("get_signal") + 2 * higher, 0, wires);
}

function main() {
    const xs = map(bit => make_wire(), enum_list(1, BITS));
    const ys = map(bit => make_wire(), enum_list(1, BITS));
    const sum = ripple_adder(xs, ys, make_wire());
    let total = 0;
    for (let i = 0; i < SUMS; i = i + 1) {
        write_number(xs, i * 7919 % 65536);
        write_number(ys, i * 30011 % 65536);
        agenda("run");
        total = total + read_number(sum);
    }
    display(total);
    display(agenda("time"));
}

main();
