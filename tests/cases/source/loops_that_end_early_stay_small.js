// The limit of a loop that may end early says nothing of its array's length.
function digits(n) {
    const found = [];
    for (let i = 0; i < 1000 && n > 0; i = i + 1) { found[i] = n % 10; n = math_floor(n / 10); }
    return found;
}
const all = [];
for (let n = 0; n < 20000; n = n + 1) { all[n] = digits(100000 + n); }
all[19999];
