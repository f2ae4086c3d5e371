// Persistent data behind selectors: sets as balanced search trees made of lists.
const KEYS = 20000;
const ROUNDS = 5;

function height(tree) {
    return is_null(tree) ? 0 : list_ref(tree, 3);
}

function make_tree(entry, left, right) {
    return list(entry, left, right, 1 + math_max(height(left), height(right)));
}

function entry(tree) {
    return head(tree);
}

function left_branch(tree) {
    return head(tail(tree));
}

function right_branch(tree) {
    return head(tail(tail(tree)));
}

function lean(tree) {
    return height(left_branch(tree)) - height(right_branch(tree));
}

function rotate_right(tree) {
    const left = left_branch(tree);
    return make_tree(entry(left),
                     left_branch(left),
                     make_tree(entry(tree), right_branch(left), right_branch(tree)));
}

function rotate_left(tree) {
    const right = right_branch(tree);
    return make_tree(entry(right),
                     make_tree(entry(tree), left_branch(tree), left_branch(right)),
                     right_branch(right));
}

function balanced(x, left, right) {
    const difference = height(left) - height(right);
    return difference > 1
           ? rotate_right(make_tree(x, lean(left) < 0 ? rotate_left(left) : left, right))
           : difference < -1
           ? rotate_left(make_tree(x, left, lean(right) > 0 ? rotate_right(right) : right))
           : make_tree(x, left, right);
}

function adjoin(x, set) {
    return is_null(set)
           ? make_tree(x, null, null)
           : x < entry(set)
           ? balanced(entry(set), adjoin(x, left_branch(set)), right_branch(set))
           : x > entry(set)
           ? balanced(entry(set), left_branch(set), adjoin(x, right_branch(set)))
           : set;
}

function is_element(x, set) {
    return !is_null(set) &&
           (x === entry(set) ||
            is_element(x, x < entry(set) ? left_branch(set) : right_branch(set)));
}

function to_list(set, rest) {
    return is_null(set)
           ? rest
           : to_list(left_branch(set), pair(entry(set), to_list(right_branch(set), rest)));
}

let seed = 5;
function random_set() {
    let set = null;
    for (let i = 0; i < KEYS; i = i + 1) {
        seed = seed * 16807 % 2147483647;
        set = adjoin(seed % (4 * KEYS), set);
    }
    return set;
}

function main() {
    let previous = random_set();
    let shared = 0;
    for (let round = 0; round < ROUNDS; round = round + 1) {
        const set = random_set();
        shared = shared + length(filter(x => is_element(x, previous), to_list(set, null)));
        previous = set;
    }
    display(shared);
    display(height(previous));
}

main();
