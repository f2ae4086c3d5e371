// Counts ranked ballots by plurality, Borda, instant runoff and Schulze.
const n = parse_int(prompt("Size?"), 10);
let state = 7919;
function pick(bound) {
    state = state * 16807 % 2147483647;
    return state % bound;
}
const C = 7;
const candidates = enum_list(0, C - 1);
const place = () => pair(pick(100), pick(100));
function gap(a, b) {
    return math_abs(head(a) - head(b)) + math_abs(tail(a) - tail(b));
}
function sort_by(key, xs) {
    if (is_null(xs)) {
        return null;
    } else {
        const pivot = key(head(xs));
        const low = filter(x => key(x) < pivot, tail(xs));
        const high = filter(x => key(x) >= pivot, tail(xs));
        return append(sort_by(key, low), pair(head(xs), sort_by(key, high)));
    }
}
function ballot(platforms) {
    const voter = place();
    return sort_by(c => gap(voter, list_ref(platforms, c)), candidates);
}
function zeros() {
    const a = [];
    for (let i = 0; i < C; i = i + 1) {
        a[i] = 0;
    }
    return a;
}
function best(score, xs) {
    return accumulate((a, b) => score(a) > score(b) ? a : b, head(xs), tail(xs));
}
function first_choices(ballots) {
    const votes = zeros();
    for_each(b => {
        votes[head(b)] = votes[head(b)] + 1;
    }, ballots);
    return votes;
}
function plurality(ballots) {
    const votes = first_choices(ballots);
    return best(c => votes[c], candidates);
}
function borda(ballots) {
    return best(c => accumulate((b, sum) => sum + length(member(c, b)), 0, ballots),
                candidates);
}
function runoff(ballots) {
    const standing = head(ballots);
    if (is_null(tail(standing))) {
        return head(standing);
    } else {
        const votes = first_choices(ballots);
        const loser = best(c => -votes[c], standing);
        return runoff(map(b => remove(loser, b), ballots));
    }
}

// The winner has the strongest chain of pairwise victories over each rival.
function schulze(ballots) {
    const d = [];
    for_each(c => {
        d[c] = zeros();
    }, candidates);
    function record(b) {
        if (!is_null(b)) {
            const row = d[head(b)];
            for_each(c => {
                row[c] = row[c] + 1;
            }, tail(b));
            record(tail(b));
        }
    }
    for_each(record, ballots);
    for (let k = 0; k < C; k = k + 1) {
        for (let i = 0; i < C; i = i + 1) {
            for (let j = 0; j < C; j = j + 1) {
                d[i][j] = math_max(d[i][j], math_min(d[i][k], d[k][j]));
            }
        }
    }
    return best(a => length(filter(b => d[a][b] >= d[b][a], candidates)), candidates);
}
const methods = list(["plurality", plurality, 0], ["Borda", borda, 0], ["runoff", runoff, 0]);
for (let e = 0; e < n; e = e + 1) {
    const platforms = build_list(i => place(), C);
    const ballots = build_list(i => ballot(platforms), 201);
    const winner = schulze(ballots);
    for_each(m => {
        if (m[1](ballots) === winner) {
            m[2] = m[2] + 1;
        }
    }, methods);
}
for_each(m => display(m[0] + " agrees with Schulze: " + stringify(m[2])), methods);
undefined;
