// Halfway between two shortest texts, the even last digit is printed.
const big = math_pow(2, 50);
display([big + 0.25, big + 0.75, big / 2 + 0.125, -big - 1.25]);
display([5e-324, 2.2250738585072014e-308, 1.7976931348623157e308]);
display([1e23, 9007199254740992 * 4, 1 / 3e6, 1e21 - 131072]);
