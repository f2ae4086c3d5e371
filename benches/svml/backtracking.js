// Search with backtracking: queens on lists of positions, and knight's tours on a board of arrays.
const QUEENS = 10;
const ROWS = 5;
const COLUMNS = 5;

function is_safe(row, placed) {
    function clear(rest, distance) {
        return is_null(rest) ||
               (head(rest) !== row &&
                math_abs(head(rest) - row) !== distance &&
                clear(tail(rest), distance + 1));
    }
    return clear(placed, 1);
}

function count_queens(size, column, placed) {
    if (column === size) {
        return 1;
    } else {
        let solutions = 0;
        for (let row = 0; row < size; row = row + 1) {
            if (is_safe(row, placed)) {
                solutions = solutions + count_queens(size, column + 1, pair(row, placed));
            }
        }
        return solutions;
    }
}

const JUMPS = [[1, 2], [2, 1], [2, -1], [1, -2], [-1, -2], [-2, -1], [-2, 1], [-1, 2]];

function empty_board(rows, columns) {
    const board = [];
    for (let r = 0; r < rows; r = r + 1) {
        board[r] = [];
        for (let c = 0; c < columns; c = c + 1) {
            board[r][c] = 0;
        }
    }
    return board;
}

function count_tours(start_row, start_column) {
    const board = empty_board(ROWS, COLUMNS);
    let tours = 0;
    function is_free(r, c) {
        return r >= 0 && r < ROWS && c >= 0 && c < COLUMNS && board[r][c] === 0;
    }
    function visit(r, c, step) {
        board[r][c] = step;
        if (step === ROWS * COLUMNS) {
            tours = tours + 1;
        } else {
            for (let i = 0; i < array_length(JUMPS); i = i + 1) {
                const next_r = r + JUMPS[i][0];
                const next_c = c + JUMPS[i][1];
                if (is_free(next_r, next_c)) {
                    visit(next_r, next_c, step + 1);
                }
            }
        }
        board[r][c] = 0;
    }
    visit(start_row, start_column, 1);
    return tours;
}

function main() {
    for (let size = 8; size <= QUEENS; size = size + 1) {
        display(count_queens(size, 0, null));
    }
    for (let column = 0; column < 3; column = column + 1) {
        display(count_tours(0, column));
    }
}

main();
