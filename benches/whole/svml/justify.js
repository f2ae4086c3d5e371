// Sets paragraphs in justified lines, comparing greedy and optimal line breaking.
const n = parse_int(prompt("Size?"), 10);
let state = 7919;
function pick(bound) {
    state = state * 16807 % 2147483647;
    return state % bound;
}
const WIDTH = 48;
function split(text) {
    const words = [];
    let word = "";
    let len = 0;
    for (let i = 0; !is_undefined(char_at(text, i)); i = i + 1) {
        const c = char_at(text, i);
        if (c === " ") {
            words[array_length(words)] = pair(word, len);
            word = "";
            len = 0;
        } else {
            word = word + c;
            len = len + 1;
        }
    }
    return words;
}
const vocabulary = split("the harbour was quiet in a grey morning and fishermen "
    + "mended their nets while unfamiliar ships of extraordinary size lay at anchor ");
function compose(count) {
    return count === 0 ? ""
        : head(vocabulary[pick(array_length(vocabulary))]) + " " + compose(count - 1);
}
function greedy_cost(words) {
    let used = -1;
    let cost = 0;
    for (let i = 0; i < array_length(words); i = i + 1) {
        if (used + 1 + tail(words[i]) > WIDTH) {
            cost = cost + (WIDTH - used) * (WIDTH - used);
            used = -1;
        }
        used = used + 1 + tail(words[i]);
    }
    return cost;
}
function best_breaks(words) {
    const count = array_length(words);
    const cost = [];
    const next = [];
    cost[count] = 0;
    for (let i = count - 1; i >= 0; i = i - 1) {
        cost[i] = Infinity;
        let used = -1;
        for (let j = i; j < count; j = j + 1) {
            used = used + 1 + tail(words[j]);
            if (used > WIDTH) {
                break;
            }
            const slack = j === count - 1 ? 0 : WIDTH - used;
            if (slack * slack + cost[j + 1] < cost[i]) {
                cost[i] = slack * slack + cost[j + 1];
                next[i] = j + 1;
            }
        }
    }
    return pair(cost[0], next);
}
const blanks = k => k <= 0 ? "" : " " + blanks(k - 1);
function set_line(words, start, end) {
    let spare = WIDTH;
    for (let i = start; i < end; i = i + 1) {
        spare = spare - tail(words[i]);
    }
    let line = head(words[start]);
    for (let i = start + 1; i < end; i = i + 1) {
        const gap = end === array_length(words) ? 1 : math_ceil(spare / (end - i));
        line = line + blanks(gap) + head(words[i]);
        spare = spare - gap;
    }
    return line;
}
function set_lines(words, next, i) {
    return i === array_length(words) ? null
        : pair(set_line(words, i, next[i]), set_lines(words, next, next[i]));
}
let greedy = 0;
let optimal = 0;
let flush = 0;
for (let p = 0; p < n * 10; p = p + 1) {
    const words = split(compose(30 + pick(90)));
    const plan = best_breaks(words);
    const lines = set_lines(words, tail(plan), 0);
    greedy = greedy + greedy_cost(words);
    optimal = optimal + head(plan);
    flush = flush + length(filter(l => is_string(char_at(l, WIDTH - 1)), lines));
    if (p === 0) {
        for_each(display, lines);
    }
}
display(greedy);
display(optimal);
display(flush);
undefined;
