// Runs interleaved bank transactions on a multi-version store with a B+ tree index, then replays its log.
const accounts = parse_int(prompt("Accounts?"), 10);
const transactions = parse_int(prompt("Transactions?"), 10);
const SESSIONS = 12;
const FANOUT = 16;

let seed = 8086;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

// A tree node is [is leaf, keys, values or children, next leaf].
function insert_at(a, position, x) {
    for (let i = array_length(a); i > position; i = i - 1) {
        a[i] = a[i - 1];
    }
    a[position] = x;
}

function slice(a, start, end) {
    const b = [];
    for (let i = start; i < end; i = i + 1) {
        b[i - start] = a[i];
    }
    return b;
}

function upper_bound(keys, key) {
    let low = 0;
    let high = array_length(keys);
    while (low < high) {
        const middle = math_floor((low + high) / 2);
        if (keys[middle] <= key) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

// Returns null, or the separator and new right sibling after a split.
function node_insert(node, key, value) {
    const at = upper_bound(node[1], key);
    const entry = node[0] ? pair(key, value) : node_insert(node[2][at], key, value);
    if (is_null(entry)) {
        return null;
    }
    insert_at(node[1], at, head(entry));
    insert_at(node[2], node[0] ? at : at + 1, tail(entry));
    if (array_length(node[1]) < FANOUT) {
        return null;
    }
    const half = FANOUT / 2;
    const cut = node[0] ? half : half + 1;
    const separator = node[1][half];
    const right = [node[0], slice(node[1], cut, FANOUT), slice(node[2], cut, array_length(node[2])), node[3]];
    node[1] = slice(node[1], 0, half);
    node[2] = slice(node[2], 0, cut);
    node[3] = node[0] ? right : null;
    return pair(separator, right);
}

function find_leaf(node, key) {
    return node[0] ? node : find_leaf(node[2][upper_bound(node[1], key)], key);
}

let root = [true, [], [], null];
let clock = 0;
let journal = null;

// A row is [versions, lock owner]; versions is a list of (time, balance), newest first.
function create_row(key, balance) {
    const split = node_insert(root, key, [list(pair(0, balance)), null]);
    if (!is_null(split)) {
        root = [false, [head(split)], [root, tail(split)], null];
    }
}

function find_row(key) {
    const leaf = find_leaf(root, key);
    return leaf[2][upper_bound(leaf[1], key) - 1];
}

function visible(versions, time) {
    return head(head(versions)) <= time ? tail(head(versions)) : visible(tail(versions), time);
}

function scan(low, high, time) {
    let sum = 0;
    for (let leaf = find_leaf(root, low); !is_null(leaf); leaf = leaf[3]) {
        for (let i = 0; i < array_length(leaf[1]); i = i + 1) {
            if (leaf[1][i] > high) {
                return sum;
            } else if (leaf[1][i] >= low) {
                sum = sum + visible(leaf[2][i][0], time);
            }
        }
    }
    return sum;
}

function prune(versions, horizon) {
    return head(head(versions)) <= horizon
        ? list(head(versions))
        : pair(head(versions), prune(tail(versions), horizon));
}

const names = [];
function open_bank() {
    root = [true, [], [], null];
    for (let i = 0; i < accounts; i = i + 1) {
        names[i] = "AC" + stringify(100000 + i * 7919 % 899981);
        create_row(names[i], 1000);
    }
}

function pick_account() {
    return names[random_int(random_int(4) === 0 ? math_min(40, accounts) : accounts)];
}

// A transaction is [snapshot time, remaining steps, writes].
function begin() {
    if (random_int(10) === 0) {
        const start = 100000 + random_int(890000);
        return [clock, list(list("report", "AC" + stringify(start), "AC" + stringify(start + 9000))), null];
    }
    const payer = pick_account();
    const payee = pick_account();
    const amount = 1 + random_int(400);
    return [clock, payer === payee ? null : list(list("add", payer, -amount), list("add", payee, amount)), null];
}

const active = [];
let reported = 0;

function finish(txn, outcome) {
    let horizon = clock;
    for (let s = 0; s < SESSIONS; s = s + 1) {
        horizon = math_min(horizon, active[s][0]);
    }
    clock = clock + 1;
    for_each(write => {
        const row = write[1];
        row[1] = null;
        if (outcome === "committed") {
            row[0] = pair(pair(clock, write[2]), prune(row[0], horizon));
            journal = pair(pair(write[0], write[2]), journal);
        }
    }, txn[2]);
    return outcome;
}

function advance(txn) {
    if (is_null(txn[1])) {
        return finish(txn, "committed");
    }
    const step = head(txn[1]);
    txn[1] = tail(txn[1]);
    const key = list_ref(step, 1);
    if (head(step) === "report") {
        reported = (reported + scan(key, list_ref(step, 2), txn[0])) % 1000000007;
        return "running";
    }
    const row = find_row(key);
    if (!is_null(row[1]) || head(head(row[0])) > txn[0]) {
        return finish(txn, "conflict");
    }
    const balance = visible(row[0], txn[0]) + list_ref(step, 2);
    if (balance < 0) {
        return finish(txn, "overdrawn");
    }
    row[1] = txn;
    txn[2] = pair([key, row, balance], txn[2]);
    return "running";
}

function fingerprint() {
    let h = 0;
    for (let i = 0; i < accounts; i = i + 1) {
        h = (h * 31 + visible(find_row(names[i])[0], clock)) % 1000003;
    }
    return h;
}

open_bank();
for (let s = 0; s < SESSIONS; s = s + 1) {
    active[s] = begin();
}
let conflicts = 0;
let overdrafts = 0;
while (clock < transactions) {
    const s = random_int(SESSIONS);
    const state = advance(active[s]);
    if (state !== "running") {
        conflicts = conflicts + (state === "conflict" ? 1 : 0);
        overdrafts = overdrafts + (state === "overdrawn" ? 1 : 0);
        active[s] = begin();
    }
}
display("conflicts: " + stringify(conflicts) + ", overdrafts: " + stringify(overdrafts));
display("money in the bank: " + stringify(scan("A", "B", clock)));
display("report checksum: " + stringify(reported));
const before_crash = fingerprint();
open_bank();
for_each(entry => {
    find_row(head(entry))[0] = list(pair(0, tail(entry)));
}, reverse(journal));
display("log records: " + stringify(length(journal)));
display(fingerprint() === before_crash);
undefined;
