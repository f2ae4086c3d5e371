// 18! is the first that is no small integer. The loop goes on in integers all the same.
function factorial(n) { return n === 0 ? 1 : n * factorial(n - 1); }
display(factorial(25));
let total = 0;
for (let i = 1; i <= 100000; i = i + 1) {
    total = total + factorial(i % 5);
}
total;
