// A test bounds a counter, so it is proved an integer. A sum is only likely to be one.
function sum_below(n) {
    let sum = 0;
    for (let i = 0; i < n; i = i + 1) {
        sum = sum + i;
    }
    return sum;
}
display(sum_below(1000));
// check: as likely integer ; sum
// check: refine < v6, v1: whole 0..999 as integer ; i
// check: whole 1..1000 as integer ; i
