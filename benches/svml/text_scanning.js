// Strings read a character at a time: a tokeniser, and edit distances between long words.
const STATEMENTS = 2000;
const SCANS = 150;
const PAIRS = 100;

let seed = 7;
function random_below(n) {
    seed = seed * 16807 % 2147483647;
    return seed % n;
}

function random_word(letters) {
    let word = "";
    for (let i = 0; i < letters; i = i + 1) {
        word = word + char_at("acgt", random_below(4));
    }
    return word;
}

function program_text() {
    let text = "";
    for (let i = 0; i < STATEMENTS; i = i + 1) {
        text = text + "let " + random_word(5) + " = (" + random_word(3) + " + " + stringify(i * 31) + ") * 2; ";
    }
    return text;
}

const is_digit = c => c >= "0" && c <= "9";
const is_letter = c => c >= "a" && c <= "z";

function tokens(text) {
    let found = null;
    let at = 0;
    while (is_string(char_at(text, at))) {
        const first = char_at(text, at);
        if (is_digit(first) || is_letter(first)) {
            let word = "";
            while (is_digit(char_at(text, at)) || is_letter(char_at(text, at))) {
                word = word + char_at(text, at);
                at = at + 1;
            }
            found = pair(word === "let" ? "keyword" : is_digit(first) ? "number" : "name", found);
        } else {
            found = first === " " ? found : pair("sign", found);
            at = at + 1;
        }
    }
    return found;
}

function edit_distance(a, b, letters) {
    let above = [];
    for (let j = 0; j <= letters; j = j + 1) {
        above[j] = j;
    }
    for (let i = 1; i <= letters; i = i + 1) {
        const row = [i];
        for (let j = 1; j <= letters; j = j + 1) {
            const change = char_at(a, i - 1) === char_at(b, j - 1) ? 0 : 1;
            row[j] = math_min(above[j] + 1, row[j - 1] + 1, above[j - 1] + change);
        }
        above = row;
    }
    return above[letters];
}

function main() {
    const text = program_text();
    let names = 0;
    for (let scan = 0; scan < SCANS; scan = scan + 1) {
        names = names + length(filter(kind => kind === "name", tokens(text)));
    }
    display(names);
    let distances = 0;
    for (let i = 0; i < PAIRS; i = i + 1) {
        distances = distances + edit_distance(random_word(500), random_word(500), 500);
    }
    display(distances);
}

main();
