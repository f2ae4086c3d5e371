// Reads an English grammar from text and checks generated sentences against it with an Earley parser.
const sentences = parse_int(prompt("Sentences?"), 10);
const depth_limit = parse_int(prompt("Nesting depth?"), 10);

const GRAMMAR = "S = NP VP | S Conj S | PP S ;"
    + "NP = Det Nom | Name | NP PP | NP Conj NP | NP Rel VP ;"
    + "Nom = Noun | Adj Nom | Noun Nom ;"
    + "VP = Verb | Verb NP | VP PP | Adv VP | Says S ;"
    + "PP = Prep NP ;"
    + "Det = the | a | every | her ;"
    + "Noun = duck | saw | park | telescope | baker | watch ;"
    + "Name = alice | omar | mei | her ;"
    + "Adj = old | green | quiet ;"
    + "Verb = saw | likes | duck | watch | follows ;"
    + "Says = thinks | knows ;"
    + "Adv = often | never ;"
    + "Prep = in | with | near ;"
    + "Rel = that | who ;"
    + "Conj = and | or ;";

let seed = 31337;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

function split(text, separator) {
    let pieces = null;
    let piece = "";
    for (let i = 0; !is_undefined(char_at(text, i)); i = i + 1) {
        const c = char_at(text, i);
        if (c !== separator) {
            piece = piece + c;
        } else if (piece !== "") {
            pieces = pair(piece, pieces);
            piece = "";
        }
    }
    return reverse(piece === "" ? pieces : pair(piece, pieces));
}

function join(words) {
    return accumulate((w, rest) => rest === "" ? w : w + " " + rest, "", words);
}

function read_definition(text) {
    const sides = split(text, "=");
    const name = head(split(head(sides), " "));
    return pair(name, map(alt => split(alt, " "), split(head(tail(sides)), "|")));
}

const grammar = map(read_definition, split(GRAMMAR, ";"));

function alternatives(symbol) {
    function find(defs) {
        return is_null(defs) ? null
            : head(head(defs)) === symbol ? tail(head(defs))
            : find(tail(defs));
    }
    return find(grammar);
}

function is_category(symbol) {
    const c = char_at(symbol, 0);
    return c >= "A" && c <= "Z";
}

function generate(symbol, depth) {
    if (!is_category(symbol)) {
        return list(symbol);
    }
    const alts = alternatives(symbol);
    const chosen = depth <= 0 && is_category(head(head(alts)))
        ? head(alts)
        : list_ref(alts, random_int(length(alts)));
    return accumulate((part, words) => append(part, words), null,
                      map(s => generate(s, depth - 1), chosen));
}

function swap_at(words, i) {
    return i === 0
        ? pair(head(tail(words)), pair(head(words), tail(tail(words))))
        : pair(head(words), swap_at(tail(words), i - 1));
}

// An item is [category, symbols still expected, start column, derivations, number of trees].
let items_made = 0;

function add_item(column, category, rest, start, derivation) {
    const n = array_length(column);
    for (let i = 0; i < n; i = i + 1) {
        const item = column[i];
        if (item[2] === start && item[1] === rest && item[0] === category) {
            item[3] = pair(derivation, item[3]);
            return undefined;
        }
    }
    items_made = items_made + 1;
    column[n] = [category, rest, start, list(derivation), -1];
}

function count_trees(item) {
    if (item[4] < 0) {
        item[4] = accumulate(
            (parts, sum) => sum + accumulate((part, product) => product * count_trees(part), 1, parts),
            0, item[3]);
    }
    return item[4];
}

function count_parses(words) {
    const n = length(words);
    const chart = [];
    for (let i = 0; i <= n; i = i + 1) {
        chart[i] = [];
    }
    add_item(chart[0], "Top", list("S"), 0, null);
    let remaining = words;
    let result = 0;
    for (let k = 0; k <= n; k = k + 1) {
        const column = chart[k];
        let predicted = null;
        for (let i = 0; i < array_length(column); i = i + 1) {
            const item = column[i];
            if (is_null(item[1])) {
                const earlier = chart[item[2]];
                for (let j = 0; j < array_length(earlier); j = j + 1) {
                    const parent = earlier[j];
                    if (!is_null(parent[1]) && head(parent[1]) === item[0]) {
                        add_item(column, parent[0], tail(parent[1]), parent[2], list(parent, item));
                    }
                }
            } else {
                const next = head(item[1]);
                if (!is_category(next)) {
                    if (k < n && next === head(remaining)) {
                        add_item(chart[k + 1], item[0], tail(item[1]), item[2], list(item));
                    }
                } else if (is_null(member(next, predicted))) {
                    predicted = pair(next, predicted);
                    for_each(alt => add_item(column, next, alt, k, null), alternatives(next));
                }
            }
        }
        if (k < n) {
            remaining = tail(remaining);
        }
    }
    for (let i = 0; i < array_length(chart[n]); i = i + 1) {
        if (chart[n][i][0] === "Top") {
            result = count_trees(chart[n][i]);
        }
    }
    return result;
}

let accepted = 0;
let ambiguous = 0;
let most = 0;
let most_ambiguous = "";
for (let i = 0; i < sentences; i = i + 1) {
    const original = generate("S", depth_limit);
    const text = join(i % 3 === 2 ? swap_at(original, random_int(length(original) - 1)) : original);
    const parses = count_parses(split(text, " "));
    accepted = accepted + (parses > 0 ? 1 : 0);
    ambiguous = ambiguous + (parses > 1 ? 1 : 0);
    if (parses > most) {
        most = parses;
        most_ambiguous = text;
    }
}
display("accepted: " + stringify(accepted) + " of " + stringify(sentences));
display("ambiguous: " + stringify(ambiguous));
display("chart items: " + stringify(items_made));
display("most readings: " + stringify(most));
display(most_ambiguous);
undefined;
