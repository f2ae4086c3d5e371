// Vectors as small arrays, a new one for each operation: spheres with shadows and reflections.
const SIZE = 800;
const BOUNCES = 3;

function add(u, v) {
    return [u[0] + v[0], u[1] + v[1], u[2] + v[2]];
}

function subtract(u, v) {
    return [u[0] - v[0], u[1] - v[1], u[2] - v[2]];
}

function scale(k, v) {
    return [k * v[0], k * v[1], k * v[2]];
}

function dot(u, v) {
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2];
}

function unit(v) {
    return scale(1 / math_sqrt(dot(v, v)), v);
}

function make_sphere(centre, radius, colour, shine) {
    return [centre, radius, colour, shine];
}

const centre = sphere => sphere[0];
const radius = sphere => sphere[1];
const colour = sphere => sphere[2];
const shine = sphere => sphere[3];

const SCENE = list(make_sphere([0, -1001, 5], 1000, [0.8, 0.8, 0.7], 0.2),
                   make_sphere([0, 0, 5], 1, [0.9, 0.2, 0.2], 0.5),
                   make_sphere([-2.1, -0.2, 4.5], 0.8, [0.2, 0.9, 0.3], 0.3),
                   make_sphere([1.9, -0.3, 4.2], 0.7, [0.2, 0.3, 0.9], 0.6),
                   make_sphere([0.6, -0.7, 3.1], 0.3, [0.9, 0.9, 0.2], 0),
                   make_sphere([-1, 1.5, 8], 2.5, [0.7, 0.7, 0.7], 0.8));
const LIGHT = unit([-1, 2, -1.5]);
const SKY = [0.5, 0.7, 1];

// The distance along a ray to a sphere, or false if the ray misses it.
function intersect(sphere, origin, direction) {
    const to_centre = subtract(centre(sphere), origin);
    const along = dot(to_centre, direction);
    const discriminant = along * along - dot(to_centre, to_centre) + radius(sphere) * radius(sphere);
    if (discriminant < 0) {
        return false;
    } else {
        const distance = along - math_sqrt(discriminant);
        return distance > 0.0001 && distance;
    }
}

// The pair of the nearest sphere and its distance, or null.
function nearest_hit(origin, direction) {
    let hit = null;
    for (let rest = SCENE; !is_null(rest); rest = tail(rest)) {
        const distance = intersect(head(rest), origin, direction);
        if (is_number(distance) && (is_null(hit) || distance < tail(hit))) {
            hit = pair(head(rest), distance);
        }
    }
    return hit;
}

function trace(origin, direction, bounces) {
    const hit = nearest_hit(origin, direction);
    if (is_null(hit)) {
        return SKY;
    } else {
        const sphere = head(hit);
        const point = add(origin, scale(tail(hit), direction));
        const normal = unit(subtract(point, centre(sphere)));
        const lit = is_null(nearest_hit(point, LIGHT)) ? math_max(0, dot(normal, LIGHT)) : 0;
        const own = scale(0.1 + 0.9 * lit, colour(sphere));
        if (bounces === 0 || shine(sphere) === 0) {
            return own;
        } else {
            const mirrored = subtract(direction, scale(2 * dot(direction, normal), normal));
            return add(scale(1 - shine(sphere), own),
                       scale(shine(sphere), trace(point, mirrored, bounces - 1)));
        }
    }
}

function main() {
    let total = [0, 0, 0];
    for (let y = 0; y < SIZE; y = y + 1) {
        for (let x = 0; x < SIZE; x = x + 1) {
            const direction = unit([x / SIZE - 0.5, 0.5 - y / SIZE, 0.8]);
            total = add(total, trace([0, 0.3, 0], direction, BOUNCES));
        }
    }
    for (let channel = 0; channel < 3; channel = channel + 1) {
        display(math_round(total[channel]));
    }
}

main();
