// Deals five-card poker tables and tallies the hands and winners.
const n = parse_int(prompt("Size?"), 10);
let seed = 20231;
function random() {
    seed = seed * 48271 % 2147483647;
    return seed / 2147483647;
}
const names = ["high card", "pair", "two pair", "trips", "straight",
               "flush", "full house", "quads", "straight flush"];
const rank_of = card => head(card);
const suit_of = card => tail(card);
const deck = [];
for_each(suit => for_each(rank => {
    deck[array_length(deck)] = pair(rank, suit);
}, enum_list(2, 14)), list("c", "d", "h", "s"));
function shuffle() {
    for (let i = 51; i > 0; i = i - 1) {
        const j = math_floor(random() * (i + 1));
        const card = deck[i];
        deck[i] = deck[j];
        deck[j] = card;
    }
}
function sort(before, xs) {
    function insert(x, ys) {
        return is_null(ys) || before(x, head(ys))
            ? pair(x, ys)
            : pair(head(ys), insert(x, tail(ys)));
    }
    return accumulate(insert, null, xs);
}
function groups(ranks) {
    if (is_null(ranks)) {
        return null;
    } else {
        const r = head(ranks);
        const others = filter(x => x !== r, ranks);
        return pair(pair(length(ranks) - length(others), r), groups(others));
    }
}
function stronger(a, b) {
    return head(a) === head(b) ? tail(a) > tail(b) : head(a) > head(b);
}
function is_flush(hand) {
    return is_null(filter(c => suit_of(c) !== suit_of(head(hand)), hand));
}
function score(hand) {
    const sets = sort(stronger, groups(map(rank_of, hand)));
    const shape = map(head, sets);
    const high = map(tail, sets);
    const ranks = equal(high, list(14, 5, 4, 3, 2)) ? list(5, 4, 3, 2, 1) : high;
    const straight = length(ranks) === 5 && head(ranks) - list_ref(ranks, 4) === 4;
    const flush = is_flush(hand);
    const kind = straight && flush ? 8
        : head(shape) === 4 ? 7
        : equal(shape, list(3, 2)) ? 6
        : flush ? 5
        : straight ? 4
        : head(shape) === 3 ? 3
        : equal(shape, list(2, 2, 1)) ? 2
        : head(shape) === 2 ? 1
        : 0;
    return pair(kind, ranks);
}
function beats(a, b) {
    return is_null(a) ? false
        : head(a) === head(b) ? beats(tail(a), tail(b))
        : head(a) > head(b);
}
function deal(seat) {
    return build_list(i => deck[seat + 6 * i], 5);
}
const seen = [];
const won = [];
for (let k = 0; k < 9; k = k + 1) {
    seen[k] = 0;
    won[k] = 0;
}
function play() {
    shuffle();
    const scores = map(score, build_list(deal, 6));
    for_each(s => {
        seen[head(s)] = seen[head(s)] + 1;
    }, scores);
    const best = accumulate((a, b) => beats(a, b) ? a : b, head(scores), tail(scores));
    won[head(best)] = won[head(best)] + 1;
}
function report(k) {
    if (seen[k] === 0) {
        display(names[k] + ": never dealt");
    } else {
        const percent = math_round(100 * won[k] / seen[k]);
        display(names[k] + ": " + stringify(seen[k])
                + " dealt, wins " + stringify(percent) + "%");
    }
}
for (let i = 0; i < n * 50; i = i + 1) {
    play();
}
for_each(report, enum_list(0, 8));
undefined;
