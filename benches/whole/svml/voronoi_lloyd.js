// Spreads sites evenly over a hexagonal field by Lloyd relaxation, clipping Voronoi cells with a k-d tree.
const site_count = parse_int(prompt("Sites?"), 10);
const rounds = parse_int(prompt("Rounds?"), 10);

let seed = 5150;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

const point = (x, y) => pair(x, y);
const x_of = p => head(p);
const y_of = p => tail(p);
const plus = (a, b) => point(x_of(a) + x_of(b), y_of(a) + y_of(b));
const minus = (a, b) => point(x_of(a) - x_of(b), y_of(a) - y_of(b));
const scale = (k, p) => point(k * x_of(p), k * y_of(p));
const dot = (a, b) => x_of(a) * x_of(b) + y_of(a) * y_of(b);
const cross = (a, b) => x_of(a) * y_of(b) - y_of(a) * x_of(b);

function squared_distance(a, b) {
    const d = minus(a, b);
    return dot(d, d);
}

// A polygon is a list of its corners, anticlockwise.
const field = list(point(25, 0), point(75, 0), point(100, 45),
                   point(75, 90), point(25, 90), point(0, 45));

function fold_edges(f, initial, polygon) {
    function walk(corners) {
        return is_null(tail(corners))
            ? f(head(corners), head(polygon), initial)
            : f(head(corners), head(tail(corners)), walk(tail(corners)));
    }
    return is_null(polygon) ? initial : walk(polygon);
}

function area(polygon) {
    return fold_edges((a, b, sum) => sum + cross(a, b), 0, polygon) / 2;
}

function perimeter(polygon) {
    return fold_edges((a, b, sum) => sum + math_sqrt(squared_distance(a, b)), 0, polygon);
}

function centroid(polygon) {
    return scale(1 / (6 * area(polygon)),
        fold_edges((a, b, sum) => plus(sum, scale(cross(a, b), plus(a, b))), point(0, 0), polygon));
}

function contains(polygon, p) {
    return fold_edges((a, b, inside) => inside && cross(minus(b, a), minus(p, a)) > 0, true, polygon);
}

// The part of the polygon that is nearer to site than to other.
function clip(polygon, site, other) {
    const normal = minus(other, site);
    const limit = dot(normal, scale(0.5, plus(site, other)));
    return fold_edges((a, b, rest) => {
        const da = dot(normal, a) - limit;
        const db = dot(normal, b) - limit;
        const onward = da * db < 0 ? pair(plus(a, scale(da / (da - db), minus(b, a))), rest) : rest;
        return da <= 0 ? pair(a, onward) : onward;
    }, null, polygon);
}

// A tree is null or list(site, coordinate selector, lower tree, upper tree).
function build_tree(points, axis, other_axis) {
    if (is_null(points)) {
        return null;
    }
    const mean = accumulate((p, sum) => sum + axis(p), 0, points) / length(points);
    const pivot = accumulate((p, best) => math_abs(axis(p) - mean) < math_abs(axis(best) - mean) ? p : best,
                             head(points), tail(points));
    const others = remove(pivot, points);
    return list(pivot, axis,
        build_tree(filter(p => axis(p) < axis(pivot), others), other_axis, axis),
        build_tree(filter(p => axis(p) >= axis(pivot), others), other_axis, axis));
}

// A site can only cut the cell if it is within twice the distance of the farthest corner.
function reach(cell, site) {
    return 4 * accumulate((p, most) => math_max(most, squared_distance(p, site)), 0, cell);
}

function carve(cell, site, tree) {
    if (is_null(tree)) {
        return cell;
    }
    const other = head(tree);
    const axis = list_ref(tree, 1);
    const gap = axis(site) - axis(other);
    const near = carve(cell, site, list_ref(tree, gap < 0 ? 2 : 3));
    if (gap * gap > reach(near, site)) {
        return near;
    }
    return carve(other === site ? near : clip(near, site, other), site, list_ref(tree, gap < 0 ? 3 : 2));
}

function diagram(sites) {
    const tree = build_tree(sites, x_of, y_of);
    return map(site => carve(field, site, tree), sites);
}

function random_site() {
    const p = point(random_int(1000000) / 10000, random_int(900000) / 10000);
    return contains(field, p) ? p : random_site();
}

function total(f, xs) {
    return accumulate((x, sum) => sum + f(x), 0, xs);
}

function report(label, cells) {
    const show = x => stringify(math_round(x * 1000) / 1000);
    const covered = total(area, cells);
    const mean = covered / site_count;
    const variance = total(a => (a - mean) * (a - mean), map(area, cells)) / site_count;
    display(label + ": area " + show(covered) + ", spread " + show(math_sqrt(variance) / mean));
    display("  fence " + show((total(perimeter, cells) + perimeter(field)) / 2)
        + ", hexagons " + stringify(length(filter(cell => length(cell) === 6, cells))));
}

function relax(cells, n) {
    return n === 0 ? cells : relax(diagram(map(centroid, cells)), n - 1);
}

const first_cells = diagram(build_list(i => random_site(), site_count));
report("before", first_cells);
report("after", relax(first_cells, rounds));
undefined;
