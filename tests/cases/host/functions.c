#include <ctype.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "unstack.h"

#define FUNCTION(name) unstack_value name(size_t argc, const unstack_value *argv)

static unstack_value text(const char *text) {
    return unstack_string(text, strlen(text));
}

FUNCTION(add) {
    double sum = 0;
    for (size_t i = 0; i < argc; i++) sum += unstack_to_number(argv[i]);
    return unstack_number(sum);
}

FUNCTION(same) {
    return argv[0];
}

FUNCTION(kind) {
    unstack_value value = argv[0];
    if (unstack_is_boolean(value)) return unstack_boolean(!unstack_to_boolean(value));
    if (unstack_is_undefined(value)) return unstack_null();
    if (unstack_is_null(value)) return unstack_undefined();
    if (unstack_is_number(value)) return text("number");
    if (unstack_is_string(value)) return text("string");
    if (unstack_is_array(value)) return text("array");
    return text(unstack_is_function(value) ? "function" : "nothing");
}

FUNCTION(shout) {
    size_t length;
    const char *quiet = unstack_to_string(argv[0], &length);
    char loud[200];
    for (size_t i = 0; i < length; i++) loud[i] = (char)toupper((unsigned char)quiet[i]);
    return unstack_string(loud, length);
}

FUNCTION(reversed) {
    size_t length = unstack_array_length(argv[0]);
    unstack_value *elements = malloc(length * sizeof *elements);
    for (size_t i = 0; i < length; i++) elements[i] = unstack_array_get(argv[0], length - 1 - i);
    unstack_value result = unstack_array(elements, length);
    free(elements);
    return result;
}

/* A list of argv[0] pairs that share one new array, each also with a new string and with argv[1]. */
FUNCTION(nested) {
    unstack_value shared = unstack_array(NULL, 0), list = unstack_null();
    for (int i = 0; i < unstack_to_number(argv[0]); i++) {
        unstack_value parts[] = {text("made in C"), argv[1], shared};
        unstack_value halves[] = {unstack_array(parts, 3), list};
        list = unstack_array(halves, 2);
    }
    return list;
}

FUNCTION(say) {
    printf("C says %s\n", unstack_to_string(argv[0], NULL));
    return unstack_undefined();
}

FUNCTION(refuse) {
    printf("about to refuse\n");
    unstack_fault("the motor is jammed");
}

static unstack_value saved;

FUNCTION(keep) {
    saved = argv[0];
    return unstack_undefined();
}

FUNCTION(kept) {
    return saved;
}

static void first_hook(void) {
    printf("first hook\n");
}

static void second_hook(void) {
    printf("second hook\n");
}

FUNCTION(guard) {
    unstack_at_exit(first_hook);
    unstack_at_exit(second_hook);
    return unstack_undefined();
}

/* With the tag of a double added, its bits would be those of a reference. */
FUNCTION(odd_nan) {
    union { uint64_t bits; double number; } nan = {0xfff9000000001001};
    return unstack_number(nan.number);
}

FUNCTION(reciprocal) {
    unstack_value value = argv[0];
    while (unstack_is_array(value)) value = unstack_array_get(value, 0);
    return unstack_number(1 / unstack_to_number(value));
}

/* Reads the same few values very often. */
FUNCTION(reread) {
    double sum = 0;
    for (size_t i = 0; i < 100000; i++) {
        unstack_value element = unstack_array_get(argv[0], i % 3);
        if (unstack_is_number(element)) sum += unstack_to_number(element);
        if (unstack_is_string(element)) sum += strlen(unstack_to_string(element, NULL));
    }
    return unstack_number(sum);
}

FUNCTION(quit) {
    exit(3);
}

FUNCTION(spin) {
    volatile double sum = 0;
    for (int i = 0; i < 30000000; i++) sum += i;
    return unstack_number(sum);
}

FUNCTION(hang) {
    printf("hanging\n");
    fflush(stdout);
    for (;;) pause();
}
