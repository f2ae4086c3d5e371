// A callback that changes its list shows when each primitive reads heads and tails.
function walk(primitive, store, value) {
    const xs = enum_list(1, 4);
    const second = tail(xs);
    function visit(x) {
        if (x === 2) {
            store(second, value);
        }
        return x;
    }
    return primitive(visit, xs);
}
const walks = list(
    (f, xs) => map(f, xs),
    (f, xs) => filter(x => f(x) > 0, xs),
    (f, xs) => accumulate((x, rest) => pair(f(x - 1) + 1, rest), null, xs),
    (f, xs) => stream_to_list(stream_map(f, list_to_stream(xs))),
    (f, xs) => stream_to_list(stream_filter(x => f(x) > 0, list_to_stream(xs))));
for_each(w => display_list(list(walk(w, set_head, 9), walk(w, set_tail, list(7)))), walks);
const s = pair(1, () => {
    set_head(s, "changed");
    return null;
});
display(head(stream_reverse(s)));
