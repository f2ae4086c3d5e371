// Simulates rain eroding a landscape and reports the terrain.
const n = parse_int(prompt("Size?"), 10);
let seed = 20231;
function random() {
    seed = seed * 48271 % 2147483647;
    return seed / 2147483647;
}
const SIZE = 64;
const height = [];
for (let y = 0; y < SIZE; y = y + 1) {
    height[y] = [];
    for (let x = 0; x < SIZE; x = x + 1) {
        height[y][x] = 90 - math_abs(x - 30) - math_abs(y - 34) + 3 * random();
    }
}
function sample(x, y) {
    const i = math_floor(x);
    const j = math_floor(y);
    const u = x - i;
    const v = y - j;
    const top = height[j][i] * (1 - u) + height[j][i + 1] * u;
    const low = height[j + 1][i] * (1 - u) + height[j + 1][i + 1] * u;
    return top * (1 - v) + low * v;
}
function deposit(x, y, amount) {
    const i = math_floor(x);
    const j = math_floor(y);
    const u = x - i;
    const v = y - j;
    height[j][i] = height[j][i] + amount * (1 - u) * (1 - v);
    height[j][i + 1] = height[j][i + 1] + amount * u * (1 - v);
    height[j + 1][i] = height[j + 1][i] + amount * (1 - u) * v;
    height[j + 1][i + 1] = height[j + 1][i + 1] + amount * u * v;
}
function inside(x, y) {
    return x > 1 && y > 1 && x < SIZE - 2 && y < SIZE - 2;
}
let washed = 0;
let steps = 0;
function drop(x, y) {
    let dx = 0;
    let dy = 0;
    let load = 0;
    let water = 1;
    while (water > 0.2 && inside(x, y)) {
        dx = 0.3 * dx + sample(x - 0.5, y) - sample(x + 0.5, y);
        dy = 0.3 * dy + sample(x, y - 0.5) - sample(x, y + 0.5);
        const norm = math_sqrt(dx * dx + dy * dy);
        if (norm < 0.000001) {
            break;
        }
        dx = dx / norm;
        dy = dy / norm;
        const fall = sample(x, y) - sample(x + dx, y + dy);
        const capacity = math_max(fall, 0) * water * 0.1;
        const change = (load - capacity) * 0.3;
        deposit(x, y, change);
        load = load - change;
        x = x + dx;
        y = y + dy;
        water = water * 0.95;
        steps = steps + 1;
    }
    if (inside(x, y)) {
        deposit(x, y, load);
    } else {
        washed = washed + load;
    }
}
function count_pits() {
    let pits = 0;
    for (let y = 1; y < SIZE - 1; y = y + 1) {
        for (let x = 1; x < SIZE - 1; x = x + 1) {
            const across = math_min(height[y][x - 1], height[y][x + 1]);
            const along = math_min(height[y - 1][x], height[y + 1][x]);
            if (height[y][x] < math_min(across, along)) {
                pits = pits + 1;
            }
        }
    }
    return pits;
}
function profile(y) {
    let line = "";
    for (let x = 0; x < SIZE; x = x + 2) {
        const level = math_floor(height[y][x] / 10);
        line = line + char_at("0123456789", math_max(0, math_min(9, level)));
    }
    return line;
}
display(count_pits());
for (let i = 0; i < n * 100; i = i + 1) {
    drop(random() * SIZE, random() * SIZE);
}
display(count_pits());
display(steps);
display(math_round(washed));
for (let y = 8; y < SIZE; y = y + 16) {
    display(profile(y));
}
undefined;
