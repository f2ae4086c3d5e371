// The first product is no small integer. The loop goes on in integers all the same.
function scaled(n) { return n * 1000; }
display(scaled(1000000000000));
let total = 0;
for (let i = 1; i <= 100000; i = i + 1) {
    total = total + scaled(i % 5);
}
total;
