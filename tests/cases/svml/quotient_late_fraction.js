// The quotient is whole until the fourth round.
let n = -24;
for (let i = 0; i < 5; i = i + 1) {
    n = n / 2;
    display(n % 5);
}
n;
