// Plays Tetris greedily, scoring each placement by height, holes and bumpiness.
const n = parse_int(prompt("Size?"), 10);
let state = 7919;
function pick(bound) {
    state = state * 16807 % 2147483647;
    return state % bound;
}
const W = 10;
const H = 20;
const shapes = list(
    list(pair(0, 0), pair(1, 0), pair(2, 0), pair(3, 0)),
    list(pair(0, 0), pair(1, 0), pair(0, 1), pair(1, 1)),
    list(pair(0, 0), pair(1, 0), pair(2, 0), pair(1, 1)),
    list(pair(0, 0), pair(1, 0), pair(2, 0), pair(0, 1)),
    list(pair(0, 0), pair(1, 0), pair(2, 0), pair(2, 1)),
    list(pair(0, 0), pair(1, 0), pair(1, 1), pair(2, 1)),
    list(pair(1, 0), pair(2, 0), pair(0, 1), pair(1, 1)));
const extent = cells => accumulate((c, m) => math_max(head(c), m), 0, cells);
function rotate(cells) {
    const right = extent(cells);
    return map(c => pair(tail(c), right - head(c)), cells);
}
const turns = (cells, k) => k === 0 ? null : pair(cells, turns(rotate(cells), k - 1));
const pieces = map(s => turns(s, 4), shapes);
function empty_row() {
    const row = [];
    for (let x = 0; x < W; x = x + 1) {
        row[x] = false;
    }
    return row;
}
const well = [];
function reset() {
    for (let y = 0; y < H + 4; y = y + 1) {
        well[y] = empty_row();
    }
}
function fits(cells, x, y) {
    return is_null(cells)
        || (!well[y + tail(head(cells))][x + head(head(cells))] && fits(tail(cells), x, y));
}
function paint(cells, x, y, value) {
    for_each(c => {
        well[y + tail(c)][x + head(c)] = value;
    }, cells);
}
const full = (row, x) => x === W || (row[x] && full(row, x + 1));
function evaluate() {
    let score = 0;
    let previous = 0;
    for (let x = 0; x < W; x = x + 1) {
        let top = H + 4;
        while (top > 0 && !well[top - 1][x]) {
            top = top - 1;
        }
        for (let y = 0; y < top; y = y + 1) {
            score = score - (well[y][x] ? 5 : 40);
        }
        score = score - (x > 0 ? 4 * math_abs(top - previous) : 0);
        previous = top;
    }
    for (let y = 0; y < H; y = y + 1) {
        score = score + (full(well[y], 0) ? 20 : 0);
    }
    return score;
}
function choose(piece) {
    let best = null;
    for_each(cells => {
        const limit = W - extent(cells);
        for (let x = 0; x < limit; x = x + 1) {
            let y = H;
            while (y > 0 && fits(cells, x, y - 1)) {
                y = y - 1;
            }
            paint(cells, x, y, true);
            const score = evaluate() - 3 * y;
            paint(cells, x, y, false);
            if (is_null(best) || score > best[0]) {
                best = [score, cells, x, y];
            }
        }
    }, piece);
    return best;
}
function clear_lines() {
    let kept = 0;
    for (let y = 0; y < H + 4; y = y + 1) {
        if (!full(well[y], 0)) {
            well[kept] = well[y];
            kept = kept + 1;
        }
    }
    for (let y = kept; y < H + 4; y = y + 1) {
        well[y] = empty_row();
    }
    return H + 4 - kept;
}
const clears = [0, 0, 0, 0, 0];
let games = 1;
reset();
for (let i = 0; i < n; i = i + 1) {
    const move = choose(list_ref(pieces, pick(7)));
    paint(move[1], move[2], move[3], true);
    const lines = clear_lines();
    clears[lines] = clears[lines] + 1;
    if (move[3] > H - 4) {
        games = games + 1;
        reset();
    }
}
display(games);
for_each(k => display(clears[k]), enum_list(0, 4));
undefined;
