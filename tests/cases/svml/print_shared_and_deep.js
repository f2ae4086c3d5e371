// An array that was printed once prints the same again, however deep it is the second time.
function nest(depth, inside) {
    return depth === 0 ? inside : [nest(depth - 1, inside)];
}
const shared = nest(60, "core");
display(stringify([shared, nest(60, shared), 0], 2, 1000));
display(stringify([nest(60, shared), shared, 0], 2, 1000));
display(stringify(list([1, 2, 3], []), 0, 4));
display(stringify(list([1, 2, 3], []), 99, 4));
