// Compresses text with the Burrows-Wheeler transform, move-to-front and adaptive arithmetic coding, then restores it.
const block_size = parse_int(prompt("Block size?"), 10);
const blocks = parse_int(prompt("Blocks?"), 10);
const ALPHABET = " etaoinshrdlucmfwypvbgkjqxz.";
const SYMBOLS = 28;
const TOP = 16777216;
const HALF = TOP / 2;
const QUARTER = TOP / 4;

let seed = 2718;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

function tabulate(n, f) {
    const a = [];
    for (let i = 0; i < n; i = i + 1) {
        a[i] = f(i);
    }
    return a;
}

const vocabulary = tabulate(400, i => tabulate(2 + random_int(7), j => 1 + random_int(1 + random_int(26))));

function make_block() {
    const block = [];
    let n = 0;
    while (n < block_size) {
        const word = vocabulary[random_int(1 + random_int(400))];
        const len = array_length(word);
        for (let i = 0; i <= len && n < block_size; i = i + 1) {
            block[n] = i < len ? word[i] : random_int(12) === 0 ? SYMBOLS - 1 : 0;
            n = n + 1;
        }
    }
    return block;
}

function counting_sort(items, keys, range) {
    const n = array_length(items);
    const start = tabulate(range + 1, i => 0);
    for (let i = 0; i < n; i = i + 1) {
        start[keys[i] + 1] = start[keys[i] + 1] + 1;
    }
    for (let k = 1; k <= range; k = k + 1) {
        start[k] = start[k] + start[k - 1];
    }
    const sorted = tabulate(n, i => 0);
    for (let i = 0; i < n; i = i + 1) {
        const key = keys[items[i]];
        sorted[start[key]] = items[i];
        start[key] = start[key] + 1;
    }
    return sorted;
}

// Sorts the rotations by prefix doubling; returns the last column and the row of the original.
function transform(block) {
    const n = array_length(block);
    let rank = block;
    let classes = SYMBOLS;
    let order = counting_sort(tabulate(n, i => i), rank, classes);
    for (let width = 1; width < n; width = width * 2) {
        order = counting_sort(tabulate(n, i => (order[i] + n - width) % n), rank, classes);
        const next = tabulate(n, i => 0);
        classes = 1;
        for (let i = 1; i < n; i = i + 1) {
            const a = order[i - 1];
            const b = order[i];
            if (rank[a] !== rank[b] || rank[(a + width) % n] !== rank[(b + width) % n]) {
                classes = classes + 1;
            }
            next[b] = classes - 1;
        }
        rank = next;
        if (classes === n) {
            break;
        }
    }
    return pair(tabulate(n, i => block[(order[i] + n - 1) % n]), rank[0]);
}

function untransform(column, row) {
    const n = array_length(column);
    const successor = counting_sort(tabulate(n, i => i), column, SYMBOLS);
    let at = row;
    return tabulate(n, i => {
        at = successor[at];
        return column[at];
    });
}

function move_to_front(data, encoding) {
    const table = tabulate(SYMBOLS, i => i);
    return tabulate(array_length(data), i => {
        let position = encoding ? 0 : data[i];
        while (encoding && table[position] !== data[i]) {
            position = position + 1;
        }
        const symbol = table[position];
        for (let j = position; j > 0; j = j - 1) {
            table[j] = table[j - 1];
        }
        table[0] = symbol;
        return encoding ? position : symbol;
    });
}

// A model holds cumulative counts: symbol s owns model[s] up to model[s + 1].
function update(model, symbol) {
    for (let s = symbol + 1; s <= SYMBOLS; s = s + 1) {
        model[s] = model[s] + 16;
    }
    if (model[SYMBOLS] > 8000) {
        for (let s = 1; s <= SYMBOLS; s = s + 1) {
            model[s] = math_floor(model[s] / 2) + s;
        }
    }
}

function encode(data) {
    const model = tabulate(SYMBOLS + 1, i => i);
    const bits = [];
    let low = 0;
    let high = TOP;
    let pending = 0;
    function emit(bit) {
        bits[array_length(bits)] = bit;
        while (pending > 0) {
            bits[array_length(bits)] = 1 - bit;
            pending = pending - 1;
        }
    }
    for (let i = 0; i < array_length(data); i = i + 1) {
        const unit = math_floor((high - low) / model[SYMBOLS]);
        high = low + unit * model[data[i] + 1];
        low = low + unit * model[data[i]];
        while (true) {
            let offset = 0;
            if (high <= HALF) {
                emit(0);
            } else if (low >= HALF) {
                emit(1);
                offset = HALF;
            } else if (low >= QUARTER && high <= HALF + QUARTER) {
                pending = pending + 1;
                offset = QUARTER;
            } else {
                break;
            }
            low = 2 * (low - offset);
            high = 2 * (high - offset);
        }
        update(model, data[i]);
    }
    pending = pending + 1;
    emit(low < QUARTER ? 0 : 1);
    return bits;
}

function decode(bits, n) {
    const model = tabulate(SYMBOLS + 1, i => i);
    let low = 0;
    let high = TOP;
    let value = 0;
    let used = 0;
    function next_bit() {
        used = used + 1;
        return used <= array_length(bits) ? bits[used - 1] : 0;
    }
    for (let i = 0; i < 24; i = i + 1) {
        value = 2 * value + next_bit();
    }
    return tabulate(n, i => {
        const unit = math_floor((high - low) / model[SYMBOLS]);
        let symbol = 0;
        while (low + unit * model[symbol + 1] <= value) {
            symbol = symbol + 1;
        }
        high = low + unit * model[symbol + 1];
        low = low + unit * model[symbol];
        while (high <= HALF || low >= HALF || (low >= QUARTER && high <= HALF + QUARTER)) {
            const offset = high <= HALF ? 0 : low >= HALF ? HALF : QUARTER;
            low = 2 * (low - offset);
            high = 2 * (high - offset);
            value = 2 * (value - offset) + next_bit();
        }
        update(model, symbol);
        return symbol;
    });
}

let total_bits = 0;
let mismatches = 0;
let sample = "";
for (let b = 0; b < blocks; b = b + 1) {
    const block = make_block();
    const sorted = transform(block);
    const bits = encode(move_to_front(head(sorted), true));
    const restored = untransform(move_to_front(decode(bits, block_size), false), tail(sorted));
    total_bits = total_bits + array_length(bits);
    for (let i = 0; i < block_size; i = i + 1) {
        if (restored[i] !== block[i]) {
            mismatches = mismatches + 1;
        }
        if (b === blocks - 1 && i < 60) {
            sample = sample + char_at(ALPHABET, restored[i]);
        }
    }
}
display("compressed bytes: " + stringify(math_ceil(total_bits / 8)));
display("bits per character: " + stringify(math_round(1000 * total_bits / (blocks * block_size)) / 1000));
display("mismatches: " + stringify(mismatches));
display(sample);
undefined;
