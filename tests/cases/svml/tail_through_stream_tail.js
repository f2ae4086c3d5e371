// Forcing a stream in tail position takes no stack.
function down(n) {
    return n === 0 ? "landed" : stream_tail(pair(n, () => down(n - 1)));
}
display(down(200000));
