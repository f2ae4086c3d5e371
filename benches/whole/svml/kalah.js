// Plays a Kalah (mancala) match between an alpha-beta player and a Monte Carlo tree search player.
const games = parse_int(prompt("Games?"), 10);
const search_depth = parse_int(prompt("Alpha-beta depth?"), 10);
const playouts = parse_int(prompt("Playouts per move?"), 10);

let seed = 6007;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

// A position holds pits 0-5 and store 6 of South, pits 7-12 and store 13 of North, and the side to move.
const TURN = 14;
const first_pit = side => 7 * side;
const store = side => 7 * side + 6;
let positions = 0;

function seeds_on(board, side) {
    let sum = 0;
    for (let pit = first_pit(side); pit < store(side); pit = pit + 1) {
        sum = sum + board[pit];
    }
    return sum;
}

function is_over(board) {
    return seeds_on(board, 0) === 0 || seeds_on(board, 1) === 0;
}

function margin(board, side) {
    const banked = board[store(side)] - board[store(1 - side)];
    return is_over(board) ? banked + seeds_on(board, side) - seeds_on(board, 1 - side) : banked;
}

function legal_moves(board) {
    const side = board[TURN];
    return filter(pit => board[pit] > 0, reverse(enum_list(first_pit(side), store(side) - 1)));
}

function play(before, pit) {
    const board = [];
    for (let i = 0; i <= TURN; i = i + 1) {
        board[i] = before[i];
    }
    positions = positions + 1;
    const side = board[TURN];
    let hand = board[pit];
    let at = pit;
    board[pit] = 0;
    while (hand > 0) {
        at = (at + 1) % 14;
        if (at !== store(1 - side)) {
            board[at] = board[at] + 1;
            hand = hand - 1;
        }
    }
    if (at >= first_pit(side) && at < store(side) && board[at] === 1 && board[12 - at] > 0) {
        board[store(side)] = board[store(side)] + board[12 - at] + 1;
        board[at] = 0;
        board[12 - at] = 0;
    }
    board[TURN] = at === store(side) ? side : 1 - side;
    return board;
}

function random_move(board) {
    const moves = legal_moves(board);
    return list_ref(moves, random_int(length(moves)));
}

// Returns the value for the side to move, paired with the best move.
function alpha_beta(board, depth, alpha, beta) {
    const side = board[TURN];
    if (depth === 0 || is_over(board)) {
        return pair(margin(board, side), -1);
    }
    let best = -1000;
    let best_move = -1;
    for (let moves = legal_moves(board); !is_null(moves) && best < beta; moves = tail(moves)) {
        const next = play(board, head(moves));
        const floor = math_max(alpha, best);
        const value = next[TURN] === side
            ? head(alpha_beta(next, depth - 1, floor, beta))
            : -head(alpha_beta(next, depth - 1, -beta, -floor));
        if (value > best) {
            best = value;
            best_move = head(moves);
        }
    }
    return pair(best, best_move);
}

const BOARD = 0;
const MOVE = 1;
const UNTRIED = 2;
const CHILDREN = 3;
const VISITS = 4;
const SOUTH_WINS = 5;

function make_node(board, move) {
    return [board, move, is_over(board) ? null : legal_moves(board), null, 0, 0];
}

function rollout(board) {
    return is_over(board)
        ? (math_sign(margin(board, 0)) + 1) / 2
        : rollout(play(board, random_move(board)));
}

function best_child(node, score) {
    return accumulate((child, best) => score(child) > score(best) ? child : best,
                      head(node[CHILDREN]), tail(node[CHILDREN]));
}

function explore(node) {
    let outcome = 0;
    if (node[VISITS] === 0 || is_over(node[BOARD])) {
        outcome = rollout(node[BOARD]);
    } else if (!is_null(node[UNTRIED])) {
        const move = head(node[UNTRIED]);
        const child = make_node(play(node[BOARD], move), move);
        node[UNTRIED] = tail(node[UNTRIED]);
        node[CHILDREN] = pair(child, node[CHILDREN]);
        outcome = explore(child);
    } else {
        outcome = explore(best_child(node, child => {
            const rate = child[SOUTH_WINS] / child[VISITS];
            return (node[BOARD][TURN] === 0 ? rate : 1 - rate)
                + 0.5 * math_sqrt(node[VISITS]) / (1 + child[VISITS]);
        }));
    }
    node[VISITS] = node[VISITS] + 1;
    node[SOUTH_WINS] = node[SOUTH_WINS] + outcome;
    return outcome;
}

function tree_search(board) {
    const root = make_node(board, -1);
    for (let i = 0; i < playouts; i = i + 1) {
        explore(root);
    }
    return best_child(root, child => child[VISITS])[MOVE];
}

let wins = 0;
let losses = 0;
let margins = "";
for (let game = 0; game < games; game = game + 1) {
    const searcher = game % 2;
    let board = [4, 4, 4, 4, 4, 4, 0, 4, 4, 4, 4, 4, 4, 0, 0];
    board = play(board, random_move(board));
    while (!is_over(board)) {
        board = play(board, board[TURN] === searcher
            ? tail(alpha_beta(board, search_depth, -1000, 1000))
            : tree_search(board));
    }
    const result = margin(board, searcher);
    wins = wins + (result > 0 ? 1 : 0);
    losses = losses + (result < 0 ? 1 : 0);
    margins = margins + " " + stringify(result);
}
display("alpha-beta won " + stringify(wins) + " and lost " + stringify(losses));
display("margins:" + margins);
display("positions: " + stringify(positions));
undefined;
