// Plans the cheapest shipment from factories to shops over a road grid by minimum-cost maximum flow.
const side = parse_int(prompt("Towns per side?"), 10);
const sites = parse_int(prompt("Factories (and shops)?"), 10);
const FAR = 1000000000;

let seed = 4421;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

// An arc is [from, to, capacity, cost, flow, opposite arc].
const FROM = 0;
const TO = 1;
const CAPACITY = 2;
const COST = 3;
const FLOW = 4;
const OPPOSITE = 5;

const towns = side * side;
const source = towns;
const sink = towns + 1;
const nodes = towns + 2;
const outgoing = [];
const potential = [];
let all_arcs = null;
for (let v = 0; v < nodes; v = v + 1) {
    outgoing[v] = null;
    potential[v] = 0;
}

function add_arc(u, v, capacity, cost) {
    const forward = [u, v, capacity, cost, 0, null];
    const backward = [v, u, 0, -cost, 0, forward];
    forward[OPPOSITE] = backward;
    outgoing[u] = pair(forward, outgoing[u]);
    outgoing[v] = pair(backward, outgoing[v]);
    all_arcs = pair(forward, all_arcs);
}

function add_road(u, v) {
    const capacity = 3 + random_int(15);
    const cost = 1 + random_int(40);
    add_arc(u, v, capacity, cost);
    add_arc(v, u, capacity, cost);
}

function spare(arc) {
    return arc[CAPACITY] - arc[FLOW];
}

// A leftist heap is null or [key, value, rank, left, right].
function rank(h) {
    return is_null(h) ? 0 : h[2];
}

function merge(a, b) {
    if (is_null(a)) {
        return b;
    } else if (is_null(b)) {
        return a;
    } else if (b[0] < a[0]) {
        return merge(b, a);
    } else {
        const left = a[3];
        const right = merge(a[4], b);
        return rank(left) >= rank(right)
            ? [a[0], a[1], rank(right) + 1, left, right]
            : [a[0], a[1], rank(left) + 1, right, left];
    }
}

function insert(h, key, value) {
    return merge(h, [key, value, 1, null, null]);
}

// Dijkstra on reduced costs. Returns the arcs of a cheapest path, or null.
function cheapest_path() {
    const distance = [];
    const via = [];
    for (let v = 0; v < nodes; v = v + 1) {
        distance[v] = FAR;
        via[v] = null;
    }
    distance[source] = 0;
    let heap = insert(null, 0, source);
    while (!is_null(heap)) {
        const d = heap[0];
        const u = heap[1];
        heap = merge(heap[3], heap[4]);
        if (d > distance[u]) {
            continue;
        }
        for_each(arc => {
            const v = arc[TO];
            const candidate = d + arc[COST] + potential[u] - potential[v];
            if (spare(arc) > 0 && candidate < distance[v]) {
                distance[v] = candidate;
                via[v] = arc;
                heap = insert(heap, candidate, v);
            }
        }, outgoing[u]);
    }
    for (let v = 0; v < nodes; v = v + 1) {
        if (distance[v] < FAR) {
            potential[v] = potential[v] + distance[v];
        }
    }
    let path = null;
    for (let arc = via[sink]; !is_null(arc); arc = via[arc[FROM]]) {
        path = pair(arc, path);
    }
    return path;
}

function balanced() {
    for (let v = 0; v < towns; v = v + 1) {
        if (accumulate((arc, sum) => sum + arc[FLOW], 0, outgoing[v]) !== 0) {
            return false;
        }
    }
    return true;
}

for (let v = 0; v < towns; v = v + 1) {
    if (v % side < side - 1) {
        add_road(v, v + 1);
    }
    if (v + side < towns) {
        add_road(v, v + side);
    }
}
for (let i = 0; i < sites; i = i + 1) {
    add_arc(source, random_int(towns), 10 + random_int(30), random_int(50));
    add_arc(random_int(towns), sink, 10 + random_int(30), 0);
}

let shipped = 0;
let routes = 0;
for (let path = cheapest_path(); !is_null(path); path = cheapest_path()) {
    const amount = accumulate((arc, least) => math_min(spare(arc), least), FAR, path);
    for_each(arc => {
        arc[FLOW] = arc[FLOW] + amount;
        arc[OPPOSITE][FLOW] = -arc[FLOW];
    }, path);
    shipped = shipped + amount;
    routes = routes + 1;
}
display("shipped: " + stringify(shipped));
display("cost: " + stringify(accumulate((arc, sum) => sum + arc[FLOW] * arc[COST], 0, all_arcs)));
display("augmenting paths: " + stringify(routes));
display("full arcs: " + stringify(length(filter(arc => spare(arc) === 0, all_arcs))));
display(balanced());
undefined;
