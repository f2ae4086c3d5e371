// A graph as an array of edge lists, searched by Dijkstra's algorithm with a binary heap.
const NODES = 30000;
const EDGES_PER_NODE = 5;
const SOURCES = 10;

let seed = 3;
function random_below(n) {
    seed = seed * 16807 % 2147483647;
    return seed % n;
}

function random_graph() {
    const graph = [];
    for (let node = 0; node < NODES; node = node + 1) {
        graph[node] = map(i => pair((node + 1 + random_below(200 * i)) % NODES, 1 + random_below(100)),
                          enum_list(1, EDGES_PER_NODE));
    }
    return graph;
}

// Gives the list of the operations insert, remove_least and is_empty.
function make_heap(before) {
    const items = [];
    let size = 0;
    function insert(item) {
        let hole = size;
        size = size + 1;
        while (hole > 0 && before(item, items[math_floor((hole - 1) / 2)])) {
            const parent = math_floor((hole - 1) / 2);
            items[hole] = items[parent];
            hole = parent;
        }
        items[hole] = item;
    }
    function sink(item, hole) {
        const left = 2 * hole + 1;
        const child = left + 1 < size && before(items[left + 1], items[left]) ? left + 1 : left;
        if (child < size && before(items[child], item)) {
            items[hole] = items[child];
            sink(item, child);
        } else {
            items[hole] = item;
        }
    }
    function remove_least() {
        const least = items[0];
        size = size - 1;
        sink(items[size], 0);
        return least;
    }
    return list(insert, remove_least, () => size === 0);
}

function distances_from(graph, source) {
    const heap = make_heap((a, b) => tail(a) < tail(b));
    const insert = list_ref(heap, 0);
    const remove_least = list_ref(heap, 1);
    const is_empty = list_ref(heap, 2);
    const distances = [];
    for (let node = 0; node < array_length(graph); node = node + 1) {
        distances[node] = 1 / 0;
    }
    distances[source] = 0;
    insert(pair(source, 0));
    while (!is_empty()) {
        const nearest = remove_least();
        if (tail(nearest) === distances[head(nearest)]) {
            for_each(edge => {
                const distance = tail(nearest) + tail(edge);
                if (distance < distances[head(edge)]) {
                    distances[head(edge)] = distance;
                    insert(pair(head(edge), distance));
                }
            }, graph[head(nearest)]);
        }
    }
    return distances;
}

function main() {
    const graph = random_graph();
    let reached = 0;
    let total = 0;
    for (let source = 0; source < SOURCES; source = source + 1) {
        const distances = distances_from(graph, source * 997 % NODES);
        for (let node = 0; node < NODES; node = node + 1) {
            if (distances[node] < 1 / 0) {
                reached = reached + 1;
                total = total + distances[node];
            }
        }
    }
    display(reached);
    display(total);
}

main();
