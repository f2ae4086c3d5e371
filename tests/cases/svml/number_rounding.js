// Halves go up, on both sides of zero and next to the largest integers that stay integers.
const numbers = [0.5, 1.5, 2.5, -0.5, -1.5, -2.5, 0.49999999999999994, -2.75, 562949953421310.5, -562949953421311.5];
for (let i = 0; i < array_length(numbers); i = i + 1) {
    const x = numbers[i];
    display([math_round(x), math_floor(x), math_ceil(x), math_trunc(x)]);
}
numbers[0.5 * 4];
