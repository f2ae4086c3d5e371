// Each half of && decides an edge, and so refines its value.
function first_positive(xs) {
    return !is_null(xs) && head(xs) > 0 ? xs : null;
}
display(first_positive(math_random() < 0.5 ? null : pair(math_floor(9 * math_random()) - 4, null)));
// check: refine not is_null v1: pair ; xs
// check: head v5: whole -4..4 as integer
// not: param: true | false
