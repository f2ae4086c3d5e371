// Nested mappings over lists: the eight-queens puzzle.
function flatmap(f, xs) {
    return accumulate(append, null, map(f, xs));
}

function is_safe(rows) {
    function misses(others, distance) {
        return is_null(others) ||
               (head(others) !== head(rows) &&
                math_abs(head(others) - head(rows)) !== distance &&
                misses(tail(others), distance + 1));
    }
    return misses(tail(rows), 1);
}

function queens(size) {
    function placings(columns) {
        return columns === 0
               ? list(null)
               : filter(is_safe,
                        flatmap(rest => map(row => pair(row, rest), enum_list(1, size)),
                                placings(columns - 1)));
    }
    return placings(size);
}

const solutions = queens(8);
display_list(head(solutions), "first solution:");
length(solutions);
