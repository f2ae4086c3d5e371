// A constant quotient that is whole must be held as the integer that it equals.
const n = 10;
const middle = n / 2;
const a = [];
for (let i = 0; i < n; i = i + 1) {
    a[i] = i === middle ? "middle" : i;
}
display(a[middle]);
const cube_root = math_pow(3, 1);
display(cube_root >= 3 && cube_root <= 3 ? cube_root === array_length([a, a, a]) : "no");
