// Divisions that leave no remainder: digits, prime factors and powers by squaring.
const PALINDROMES_BELOW = 8000000;
const FACTORED_BELOW = 400000;

function reversed(n) {
    let result = 0;
    let left = n;
    while (left > 0) {
        const digit = left % 10;
        result = result * 10 + digit;
        left = (left - digit) / 10;
    }
    return result;
}

function factor_count(n) {
    let left = n;
    let count = 0;
    for (let p = 2; p * p <= left; p = p + 1) {
        while (left % p === 0) {
            left = left / p;
            count = count + 1;
        }
    }
    return left > 1 ? count + 1 : count;
}

function power_modulo(base, exponent, modulus) {
    if (exponent === 0) {
        return 1;
    } else if (exponent % 2 === 0) {
        const root = power_modulo(base, exponent / 2, modulus);
        return root * root % modulus;
    } else {
        return base * power_modulo(base, exponent - 1, modulus) % modulus;
    }
}

function count_below(limit, holds) {
    let count = 0;
    for (let n = 2; n < limit; n = n + 1) {
        count = holds(n) ? count + 1 : count;
    }
    return count;
}

function main() {
    display(count_below(PALINDROMES_BELOW, n => reversed(n) === n));
    display(count_below(FACTORED_BELOW, n => factor_count(n) > 1 && power_modulo(2, n - 1, n) === 1));
}

main();
