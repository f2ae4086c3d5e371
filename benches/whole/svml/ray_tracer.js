// Ray traces shiny spheres with shadows and prints a small text picture.
const n = parse_int(prompt("Size?"), 10);
let state = 7919;
function pick(bound) {
    state = state * 16807 % 2147483647;
    return state % bound;
}
const add = (a, b) => [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
const sub = (a, b) => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const scale = (k, a) => [k * a[0], k * a[1], k * a[2]];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const unit = a => scale(1 / math_sqrt(dot(a, a)), a);
const HIT = 0;
const NORMAL = 1;
const SHADE = 2;
const MIRROR = 3;
function sphere(centre, radius, shade) {
    function hit(origin, dir) {
        const to = sub(centre, origin);
        const b = dot(to, dir);
        const disc = b * b - dot(to, to) + radius * radius;
        return disc < 0 ? -1 : b - math_sqrt(disc);
    }
    return [hit, p => unit(sub(p, centre)), p => shade, 0.4];
}
function ground(level) {
    function hit(origin, dir) {
        return dir[1] >= 0 ? -1 : (level - origin[1]) / dir[1];
    }
    function shade(p) {
        return (math_floor(p[0]) + math_floor(p[2])) % 2 === 0 ? 0.9 : 0.2;
    }
    return [hit, p => [0, 1, 0], shade, 0.1];
}
function random_sphere(i) {
    const centre = [i - 4, pick(20) / 10 - 0.5, 4 + pick(40) / 10];
    return sphere(centre, 0.4 + pick(6) / 10, 0.4 + pick(6) / 10);
}
const scene = pair(ground(-1), build_list(random_sphere, 9));
const lights = list(unit([1, 2, -1]), unit([-2, 1, -1]));
let rays = 0;
function nearest(origin, dir) {
    rays = rays + 1;
    let found = null;
    for (let s = scene; !is_null(s); s = tail(s)) {
        const t = head(s)[HIT](origin, dir);
        if (t > 0.0001 && (is_null(found) || t < head(found))) {
            found = pair(t, head(s));
        }
    }
    return found;
}
function lighting(point, normal) {
    return accumulate((light, sum) => {
        const facing = dot(light, normal);
        return facing > 0 && is_null(nearest(point, light))
            ? sum + 0.6 * facing
            : sum;
    }, 0.1, lights);
}

// Brightness seen along a ray, following at most depth reflections.
function trace(origin, dir, depth) {
    const found = nearest(origin, dir);
    if (is_null(found)) {
        return 0.1 + 0.1 * dir[1];
    }
    const thing = tail(found);
    const point = add(origin, scale(head(found), dir));
    const normal = thing[NORMAL](point);
    const own = thing[SHADE](point) * lighting(point, normal);
    if (depth === 0) {
        return own;
    }
    const bounce = sub(dir, scale(2 * dot(dir, normal), normal));
    return own * (1 - thing[MIRROR]) + thing[MIRROR] * trace(point, bounce, depth - 1);
}
const COLUMNS = 48;
const ROWS = 12;
function pixel(column, row) {
    let sum = 0;
    for (let s = 0; s < n; s = s + 1) {
        const x = (column + pick(1000) / 1000) / COLUMNS - 0.5;
        const y = 0.5 - (row + pick(1000) / 1000) / ROWS;
        sum = sum + trace([0, 0.3, 0], unit([1.6 * x, 0.8 * y, 1]), 4);
    }
    return sum / n;
}
let brightness = 0;
for (let row = 0; row < ROWS; row = row + 1) {
    let line = "";
    for (let column = 0; column < COLUMNS; column = column + 1) {
        const value = pixel(column, row);
        brightness = brightness + value;
        line = line + char_at(" .:-=+*#%@", math_min(9, math_floor(value * 12)));
    }
    display(line);
}
display(rays);
display(math_round(brightness * 100));
undefined;
