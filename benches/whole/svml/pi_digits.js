// Computes pi by two arctangent formulas in long arithmetic and studies the digits.
const n = parse_int(prompt("Size?"), 10);
let state = 7919;
function pick(bound) {
    state = state * 16807 % 2147483647;
    return state % bound;
}
const BASE = 10000;
const LIMBS = math_ceil(n / 4) + 4;
function number(whole) {
    const a = [whole];
    for (let i = 1; i < LIMBS; i = i + 1) {
        a[i] = 0;
    }
    return a;
}
function divide(target, source, divisor, start) {
    let rest = 0;
    for (let i = start; i < LIMBS; i = i + 1) {
        const value = rest * BASE + source[i];
        target[i] = math_floor(value / divisor);
        rest = value % divisor;
    }
}
function add_signed(target, source, sign, start) {
    let carry = 0;
    for (let i = LIMBS - 1; i >= 0 && (i >= start || carry !== 0); i = i - 1) {
        const value = target[i] + carry + (i >= start ? sign * source[i] : 0);
        carry = value < 0 ? -1 : value >= BASE ? 1 : 0;
        target[i] = value - carry * BASE;
    }
}
function add_arctan(sum, factor, x) {
    const power = number(math_abs(factor));
    const term = number(0);
    let sign = math_sign(factor);
    let start = 0;
    divide(power, power, x, 0);
    for (let k = 1; start < LIMBS; k = k + 2) {
        divide(term, power, k, start);
        add_signed(sum, term, sign, start);
        divide(power, power, x * x, start);
        sign = -sign;
        while (start < LIMBS && power[start] === 0) {
            start = start + 1;
        }
    }
}
function decimals(formula) {
    const sum = number(0);
    for_each(t => add_arctan(sum, head(t), tail(t)), formula);
    const digits = [];
    for (let i = 1; i < LIMBS; i = i + 1) {
        for (let unit = BASE / 10; unit >= 1; unit = unit / 10) {
            digits[array_length(digits)] = math_floor(sum[i] / unit) % 10;
        }
    }
    return digits;
}
function excerpt(digits, start, count) {
    return count === 0 ? ""
        : stringify(digits[start]) + excerpt(digits, start + 1, count - 1);
}
function agree(a, b) {
    for (let i = 0; i < n; i = i + 1) {
        if (a[i] !== b[i]) {
            return false;
        }
    }
    return true;
}
function longest_run(digits) {
    let best = 1;
    let run = 1;
    for (let i = 1; i < n; i = i + 1) {
        run = digits[i] === digits[i - 1] ? run + 1 : 1;
        best = math_max(best, run);
    }
    return best;
}
function sampled_mean(digits) {
    let sum = 0;
    for (let i = 0; i < 500; i = i + 1) {
        sum = sum + digits[pick(n)];
    }
    return sum / 500;
}
const machin = decimals(list(pair(16, 5), pair(-4, 239)));
const gauss = decimals(list(pair(48, 18), pair(32, 57), pair(-20, 239)));
const counts = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
for (let i = 0; i < n; i = i + 1) {
    counts[machin[i]] = counts[machin[i]] + 1;
}
display("3." + excerpt(machin, 0, 30));
display("..." + excerpt(machin, n - 30, 30));
display(agree(machin, gauss));
display(longest_run(machin));
display(sampled_mean(machin));
display(accumulate((d, s) => stringify(counts[d]) + " " + s, "", enum_list(0, 9)));
undefined;
