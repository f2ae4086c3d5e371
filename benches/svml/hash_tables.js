// Hash tables with chained buckets that grow: word counts keyed by strings, and the lengths of
// Collatz chains keyed by numbers.
const WORDS = 300000;
const CHAINS = 70000;

function make_table(hash) {
    return [empty_buckets(8), 0, hash];
}

function empty_buckets(n) {
    const buckets = [];
    for (let i = 0; i < n; i = i + 1) {
        buckets[i] = null;
    }
    return buckets;
}

function bucket_index(table, key) {
    return table[2](key) % array_length(table[0]);
}

function assoc(key, records) {
    return is_null(records)
           ? null
           : head(head(records)) === key
           ? head(records)
           : assoc(key, tail(records));
}

function find_record(table, key) {
    return assoc(key, table[0][bucket_index(table, key)]);
}

function link(table, record) {
    const index = bucket_index(table, head(record));
    table[0][index] = pair(record, table[0][index]);
}

function for_each_record(f, buckets) {
    for (let i = 0; i < array_length(buckets); i = i + 1) {
        for_each(f, buckets[i]);
    }
}

function insert(table, key, value) {
    const buckets = table[0];
    if (table[1] > array_length(buckets)) {
        table[0] = empty_buckets(2 * array_length(buckets) + 1);
        for_each_record(record => link(table, record), buckets);
    }
    link(table, pair(key, value));
    table[1] = table[1] + 1;
}

const LETTERS = "etaoinshrdlu";

function letter_code(letter) {
    let code = 0;
    while (char_at(LETTERS, code) !== letter) {
        code = code + 1;
    }
    return code;
}

function hash_word(word) {
    let hash = 7;
    for (let i = 0; is_string(char_at(word, i)); i = i + 1) {
        hash = (hash * 31 + letter_code(char_at(word, i))) % 1000003;
    }
    return hash;
}

let seed = 42;
function random_below(n) {
    seed = seed * 16807 % 2147483647;
    return seed % n;
}

function random_word() {
    let word = "";
    for (let left = 2 + random_below(4); left > 0; left = left - 1) {
        word = word + char_at(LETTERS, math_min(random_below(12), random_below(12)));
    }
    return word;
}

function count_words() {
    const counts = make_table(hash_word);
    for (let i = 0; i < WORDS; i = i + 1) {
        const word = random_word();
        const record = find_record(counts, word);
        if (is_null(record)) {
            insert(counts, word, 1);
        } else {
            set_tail(record, tail(record) + 1);
        }
    }
    let commonest = pair("", 0);
    for_each_record(record => {
        commonest = tail(record) > tail(commonest) ? record : commonest;
    }, counts[0]);
    display(counts[1]);
    display(head(commonest));
}

function longest_chain() {
    const lengths = make_table(n => n);
    insert(lengths, 1, 1);
    function chain_length(n) {
        const record = find_record(lengths, n);
        if (is_null(record)) {
            const result = 1 + chain_length(n % 2 === 0 ? n / 2 : 3 * n + 1);
            insert(lengths, n, result);
            return result;
        } else {
            return tail(record);
        }
    }
    let longest = 0;
    for (let n = 1; n <= CHAINS; n = n + 1) {
        longest = math_max(longest, chain_length(n));
    }
    display(longest);
}

count_words();
longest_chain();
