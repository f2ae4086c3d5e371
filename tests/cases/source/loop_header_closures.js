// A closure in the start has the variable as it began. One in the update has the next iteration's.
let kept = null;
function keep(f, value) {
    kept = pair(f, kept);
    return value;
}
for (let i = keep(() => i, 0); keep(() => 10 * i, i < 2); i = keep(() => 100 * i, i + 1)) {
    keep(() => -i, 0);
}
display_list(reverse(map(f => f(), kept)));
undefined;
