/* A simulated robot in a room of squares. It has two motors and a distance sensor. */

#include <stdio.h>
#include <string.h>

#include "unstack.h"

static const char *const room[] = {
    "#########",
    "#.....#.#",
    "#.###.#.#",
    "#.#.....#",
    "#########",
};
static const char *const headings[] = {"north", "east", "south", "west"};
static const int step_x[] = {0, 1, 0, -1}, step_y[] = {-1, 0, 1, 0};

static int x = 1, y = 3, heading = 0, travelled = 0;

static void stop_motors(void) {
    printf("motors off after %d squares\n", travelled);
}

__attribute__((constructor)) static void switch_on(void) {
    unstack_at_exit(stop_motors);
}

static int free_squares(void) {
    int count = 0;
    while (room[y + (count + 1) * step_y[heading]][x + (count + 1) * step_x[heading]] == '.') count++;
    return count;
}

/* drive(squares) */
unstack_value drive(size_t argc, const unstack_value *argv) {
    double squares = unstack_to_number(argv[0]);
    if (!(squares >= 0)) unstack_fault("the robot cannot reverse");
    if (squares > free_squares()) unstack_fault("the robot hit a wall");
    x += (int)squares * step_x[heading];
    y += (int)squares * step_y[heading];
    travelled += (int)squares;
    return unstack_undefined();
}

/* turn("left") or turn("right") */
unstack_value turn(size_t argc, const unstack_value *argv) {
    const char *side = unstack_to_string(argv[0], NULL);
    if (strcmp(side, "left") != 0 && strcmp(side, "right") != 0) unstack_fault("turn left or right");
    heading = (heading + (side[0] == 'l' ? 3 : 1)) % 4;
    return unstack_undefined();
}

/* distance() is the number of free squares ahead. */
unstack_value distance(size_t argc, const unstack_value *argv) {
    return unstack_number(free_squares());
}

/* pose() is [x, y, heading]. */
unstack_value pose(size_t argc, const unstack_value *argv) {
    const char *name = headings[heading];
    unstack_value parts[] = {unstack_number(x), unstack_number(y), unstack_string(name, strlen(name))};
    return unstack_array(parts, 3);
}
