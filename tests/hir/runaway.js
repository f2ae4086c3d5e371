// A sum that is fed its own result twice grows exponentially, so it is a double. A count is not.
let a = 0;
let b = 1;
let count = 0;
while (math_random() < 0.999) {
    const next = a + b;
    a = b;
    b = next;
    count = count + 1;
}
display(a);
display(count);
// check: whole 1..inf as double ; next
// check: as likely integer ; count
