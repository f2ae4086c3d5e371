// Only C can tell these zeros apart.
for (let i = -1; i <= 1; i = i + 2) {
    display([reciprocal(0 * i), reciprocal(list([0 * i]))]);
}
display(reciprocal(-1 / 0) === 0);
display(1 / reciprocal(-1 / 0));
["a", "b", "c"][add(1, 1)];
