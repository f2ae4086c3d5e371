/* The interface of host functions: C functions that an SVML program calls as VM-internal ones.
 *
 *     unstack_value twice(size_t argc, const unstack_value *argv) {
 *         return unstack_number(2 * unstack_to_number(argv[0]));
 *     }
 *
 * The one rule: a value, and any text read from it, lasts until the host function returns. A value
 * is a handle, so the collector cannot move it, and to use one from an earlier call is a fault.
 * Call everything here from the thread that runs the program. */

#ifndef UNSTACK_H
#define UNSTACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint64_t handle;
} unstack_value;

/* To use one of the 16 arguments after the last is the fault `wrong arity`. */
typedef unstack_value unstack_function(size_t argc, const unstack_value *argv);

bool unstack_is_undefined(unstack_value value);
bool unstack_is_null(unstack_value value);
bool unstack_is_boolean(unstack_value value);
bool unstack_is_number(unstack_value value);
bool unstack_is_string(unstack_value value);
/* A pair is an array of length 2. */
bool unstack_is_array(unstack_value value);
bool unstack_is_function(unstack_value value);

/* For each of these, a value of another type is the fault `type error`. */
bool unstack_to_boolean(unstack_value boolean);
double unstack_to_number(unstack_value number);
/* UTF-8 with a NUL after it. Unless `length` is NULL, it gets the number of bytes before that. */
const char *unstack_to_string(unstack_value string, size_t *length);
size_t unstack_array_length(unstack_value array);
/* `undefined` for a hole, and beyond the end. */
unstack_value unstack_array_get(unstack_value array, size_t index);

unstack_value unstack_undefined(void);
unstack_value unstack_null(void);
unstack_value unstack_boolean(bool truth);
unstack_value unstack_number(double number);
/* Both copy what they are given. What is not UTF-8 becomes U+FFFD. */
unstack_value unstack_string(const char *utf8, size_t length);
unstack_value unstack_array(const unstack_value *elements, size_t length);

/* Ends the program with the fault `program error`. */
__attribute__((noreturn)) void unstack_fault(const char *message);

/* Has `hook` run once: at the program's end, at a fault, or on SIGTERM, SIGINT or SIGHUP. A host
 * function that is running then has a tenth of a second to return, and is otherwise interrupted.
 * The last hook registered runs first. A hook cannot use values. */
void unstack_at_exit(void (*hook)(void));

#ifdef __cplusplus
}
#endif

#endif
