// Dynamic programming: edit distance on a full table, a knapsack on one row, and a memoised
// recursion that counts partitions.
const ROUNDS = 8;
const LENGTH = 900;
const ITEMS = 200;
const CAPACITY = 15000;
const PARTITION = 600;
const MODULUS = 1000000007;

let seed = 11;
function random_below(n) {
    seed = (seed * 75 + 74) % 65537;
    return seed % n;
}

function random_strand(n) {
    let strand = "";
    for (let i = 0; i < n; i = i + 1) {
        strand = strand + char_at("ACGT", random_below(4));
    }
    return strand;
}

function edit_distance(a, b, n) {
    const table = [];
    for (let i = 0; i <= n; i = i + 1) {
        table[i] = [];
        for (let j = 0; j <= n; j = j + 1) {
            if (i === 0 || j === 0) {
                table[i][j] = i + j;
            } else {
                const change = char_at(a, i - 1) === char_at(b, j - 1) ? 0 : 1;
                table[i][j] = math_min(table[i - 1][j] + 1,
                                       table[i][j - 1] + 1,
                                       table[i - 1][j - 1] + change);
            }
        }
    }
    return table[n][n];
}

function knapsack(items, capacity) {
    const best = [];
    for (let room = 0; room <= capacity; room = room + 1) {
        best[room] = 0;
    }
    for_each(item => {
        const weight = head(item);
        for (let room = capacity; room >= weight; room = room - 1) {
            best[room] = math_max(best[room], best[room - weight] + tail(item));
        }
    }, items);
    return best[capacity];
}

function memoize(f) {
    const rows = [];
    return (i, j) => {
        if (is_undefined(rows[i])) {
            rows[i] = [];
        }
        if (is_undefined(rows[i][j])) {
            rows[i][j] = f(i, j);
        }
        return rows[i][j];
    };
}

function partitions(total) {
    const ways = memoize((n, largest) =>
        n === 0
        ? 1
        : largest === 0
        ? 0
        : (ways(n, largest - 1) + (largest > n ? 0 : ways(n - largest, largest))) % MODULUS);
    return ways(total, total);
}

function main() {
    let distances = 0;
    let values = 0;
    let counts = 0;
    for (let round = 0; round < ROUNDS; round = round + 1) {
        distances = distances + edit_distance(random_strand(LENGTH), random_strand(LENGTH), LENGTH);
        const items = map(i => pair(20 + random_below(300), 1 + random_below(1000)), enum_list(1, ITEMS));
        values = values + knapsack(items, CAPACITY);
        counts = (counts + partitions(PARTITION + round)) % MODULUS;
    }
    display(distances);
    display(values);
    display(counts);
}

main();
