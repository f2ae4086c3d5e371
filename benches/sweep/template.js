// The program of one case. scripts/sweep fills in the names that start with a dollar sign.
const milliseconds = parse_int(prompt("milliseconds"), 10);
const size = parse_int(prompt("size"), 10);
let seed = parse_int(prompt("seed"), 10);
const words = [];
const lines = [];
for (let i = 0; i < 8; i = i + 1) {
    words[i] = prompt("word");
    lines[i] = prompt("line");
}

function draw() {
    seed = seed * 48271 % 2147483647;
    return seed % 1000;
}

function array_of(n, element) {
    const a = [];
    for (let k = 0; k < n; k = k + 1) { a[k] = element(k); }
    return a;
}

function show(value) {
    if (is_array(value)) {
        for (let k = 0; k < array_length(value); k = k + 1) { show(value[k]); }
    } else {
        display(value);
    }
}

$tables
const kept = [null, null, null, null, null, null, null, null];

// Each pass starts from another total, so that no two calls are equal.
function pass(total) {
    for (let i = 0; i < size; i = i + 1) {
        $loads
        $statement
    }
    return total;
}

// Every engine reads the clock after the same numbers of passes, and ever less often.
const checkpoints = [];
const started = get_time();
let elapsed = 0;
let passes = 0;
while (passes === 0 || elapsed < milliseconds) {
    const end = passes + 1 + math_floor(passes / 8);
    let checksum = 0;
    while (passes < end) {
        checksum = checksum + pass(passes);
        passes = passes + 1;
    }
    elapsed = get_time() - started;
    checkpoints[array_length(checkpoints)] = [passes, elapsed, checksum];
}

display("section");
for (let i = 0; i < 8; i = i + 1) { show($shown[i]); }
display("section");
for (let i = 0; i < array_length(checkpoints); i = i + 1) {
    display(checkpoints[i][0]);
    display(checkpoints[i][1]);
    display(checkpoints[i][2]);
}
// Otherwise Source would print the value of the last statement.
undefined;
