// Suggests spellings for mistyped words with a BK-tree and edit distance.
const n = parse_int(prompt("Size?"), 10);
let seed = 20231;
function random() {
    seed = seed * 48271 % 2147483647;
    return seed / 2147483647;
}
const below = k => math_floor(random() * k);
const syllables = ["an", "be", "cor", "di", "el", "fa", "gon", "hi",
                   "ing", "lo", "mu", "ner", "pre", "st", "ti", "ver"];
function size(s) {
    let i = 0;
    while (!is_undefined(char_at(s, i))) {
        i = i + 1;
    }
    return i;
}
function invent(parts) {
    return parts === 0 ? "" : syllables[below(16)] + invent(parts - 1);
}
function mistype(word) {
    const len = size(word);
    const at = below(len);
    const kind = below(3);
    let out = "";
    for (let i = 0; i < len; i = i + 1) {
        const c = char_at(word, i);
        if (i !== at) {
            out = out + c;
        } else if (kind === 0) {
            out = out + c + c;
        } else if (kind === 1) {
            out = out + char_at("aeioustn", below(8));
        }
    }
    return out;
}
function distance(a, b) {
    const la = size(a);
    const lb = size(b);
    let previous = [];
    for (let j = 0; j <= lb; j = j + 1) {
        previous[j] = j;
    }
    for (let i = 1; i <= la; i = i + 1) {
        const row = [i];
        for (let j = 1; j <= lb; j = j + 1) {
            const cost = char_at(a, i - 1) === char_at(b, j - 1) ? 0 : 1;
            row[j] = math_min(previous[j] + 1, row[j - 1] + 1, previous[j - 1] + cost);
        }
        previous = row;
    }
    return previous[lb];
}
function insert(tree, word) {
    const d = distance(head(tree), word);
    if (d > 0) {
        const edges = filter(e => head(e) === d, tail(tree));
        if (is_null(edges)) {
            set_tail(tree, pair(pair(d, pair(word, null)), tail(tree)));
        } else {
            insert(tail(head(edges)), word);
        }
    }
}
function suggest(tree, word, limit) {
    const d = distance(head(tree), word);
    const near = filter(e => math_abs(head(e) - d) <= limit, tail(tree));
    return accumulate((e, found) => append(suggest(tail(e), word, limit), found),
                      d <= limit ? list(head(tree)) : null,
                      near);
}
function first_in_order(words) {
    return accumulate((a, b) => a < b ? a : b, head(words), tail(words));
}
const words = [];
const dictionary = pair("corner", null);
for (let i = 0; i < 1500; i = i + 1) {
    words[i] = invent(2 + below(3));
    insert(dictionary, words[i]);
}
let right = 0;
let offered = 0;
let ambiguous = 0;
for (let i = 0; i < n; i = i + 1) {
    const meant = words[below(1500)];
    const typed = mistype(meant);
    const options = suggest(dictionary, typed, 1);
    const choice = first_in_order(options);
    offered = offered + length(options);
    if (length(options) > 1) {
        ambiguous = ambiguous + 1;
    }
    if (choice === meant) {
        right = right + 1;
    }
    if (i < 3) {
        display(typed + " -> " + choice);
    }
}
display(right);
display(offered);
display(ambiguous);
undefined;
