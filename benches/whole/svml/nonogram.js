// Makes random nonogram pictures and solves them from their clues by line reasoning and guessing.
const size = parse_int(prompt("Grid size?"), 10);
const puzzles = parse_int(prompt("Puzzles?"), 10);
const UNKNOWN = 0;
const BLACK = 1;
const WHITE = 2;
let lines_examined = 0;
let guesses = 0;

let seed = 9173;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

function filled(n, value) {
    const a = [];
    for (let i = 0; i < n; i = i + 1) {
        a[i] = value;
    }
    return a;
}

// Lines 0 to size - 1 are the rows; the rest are the columns.
function cell_index(line, i) {
    return line < size ? line * size + i : i * size + line - size;
}

function read_line(grid, line) {
    const cells = [];
    for (let i = 0; i < size; i = i + 1) {
        cells[i] = grid[cell_index(line, i)];
    }
    return cells;
}

function clue_of(cells) {
    let runs = null;
    let run = 0;
    for (let i = size - 1; i >= 0; i = i - 1) {
        if (cells[i] === BLACK) {
            run = run + 1;
        } else if (run > 0) {
            runs = pair(run, runs);
            run = 0;
        }
    }
    return run > 0 ? pair(run, runs) : runs;
}

// Returns the line with all forced cells filled in, or null if the clue cannot be placed.
function deduce(cells, clue) {
    const may_be_black = filled(size, false);
    const may_be_white = filled(size + 1, false);
    const memo = filled((length(clue) + 1) * (size + 1), null);

    function block_fits(start, len) {
        if (start + len > size) {
            return false;
        }
        for (let i = start; i < start + len; i = i + 1) {
            if (cells[i] === WHITE) {
                return false;
            }
        }
        return start + len === size || cells[start + len] !== BLACK;
    }

    function place(pos, runs, placed) {
        if (pos >= size) {
            return is_null(runs);
        }
        const key = placed * (size + 1) + pos;
        if (is_null(memo[key])) {
            let possible = false;
            if (cells[pos] !== BLACK && place(pos + 1, runs, placed)) {
                may_be_white[pos] = true;
                possible = true;
            }
            if (!is_null(runs) && block_fits(pos, head(runs))
                    && place(pos + head(runs) + 1, tail(runs), placed + 1)) {
                for (let i = 0; i < head(runs); i = i + 1) {
                    may_be_black[pos + i] = true;
                }
                may_be_white[pos + head(runs)] = true;
                possible = true;
            }
            memo[key] = possible;
        }
        return memo[key];
    }

    lines_examined = lines_examined + 1;
    if (!place(0, clue, 0)) {
        return null;
    }
    const result = [];
    for (let i = 0; i < size; i = i + 1) {
        result[i] = !may_be_black[i] ? WHITE : may_be_white[i] ? UNKNOWN : BLACK;
    }
    return result;
}

function propagate(grid, clues, dirty) {
    let todo = dirty;
    while (!is_null(todo)) {
        const line = head(todo);
        todo = tail(todo);
        const before = read_line(grid, line);
        const after = deduce(before, clues[line]);
        if (is_null(after)) {
            return false;
        }
        for (let i = 0; i < size; i = i + 1) {
            if (after[i] !== before[i]) {
                grid[cell_index(line, i)] = after[i];
                const crossing = line < size ? size + i : i;
                if (is_null(member(crossing, todo))) {
                    todo = append(todo, list(crossing));
                }
            }
        }
    }
    return true;
}

function solve(grid, clues, dirty) {
    if (!propagate(grid, clues, dirty)) {
        return null;
    }
    let open = 0;
    while (open < size * size && grid[open] !== UNKNOWN) {
        open = open + 1;
    }
    if (open === size * size) {
        return grid;
    }
    function attempt(colour) {
        const copy = [];
        for (let i = 0; i < size * size; i = i + 1) {
            copy[i] = grid[i];
        }
        copy[open] = colour;
        guesses = guesses + 1;
        return solve(copy, clues, list(math_floor(open / size), size + open % size));
    }
    const first = attempt(BLACK);
    return is_null(first) ? attempt(WHITE) : first;
}

const all_lines = enum_list(0, 2 * size - 1);
let correct = 0;
let without_guessing = 0;
let top_row = "";
for (let p = 0; p < puzzles; p = p + 1) {
    const picture = [];
    for (let i = 0; i < size * size; i = i + 1) {
        picture[i] = random_int(100) < 55 ? BLACK : WHITE;
    }
    const clues = [];
    for (let line = 0; line < 2 * size; line = line + 1) {
        clues[line] = clue_of(read_line(picture, line));
    }
    const earlier = guesses;
    const answer = solve(filled(size * size, UNKNOWN), clues, all_lines);
    if (is_null(filter(line => !equal(clue_of(read_line(answer, line)), clues[line]), all_lines))) {
        correct = correct + 1;
    }
    if (guesses === earlier) {
        without_guessing = without_guessing + 1;
    }
    top_row = accumulate((i, s) => (answer[i] === BLACK ? "#" : ".") + s, "", enum_list(0, size - 1));
}
display("solved: " + stringify(correct));
display("without guessing: " + stringify(without_guessing));
display("guesses: " + stringify(guesses));
display("lines examined: " + stringify(lines_examined));
display(top_row);
undefined;
