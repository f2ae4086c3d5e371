#include <stdint.h>
#include <stdio.h>

static uint32_t seed = 1;

static uint32_t next_random(void) { return (seed = seed * 1664525 + 1013904223) >> 16; }

static volatile uint32_t rounds = 100000;

static uint32_t produce(int *state) {
    switch (*state) {
    case 0: *state = 1; return next_random();
    case 1: *state = 2; return next_random() & 255;
    default: *state = 0; return next_random() >> 3;
    }
}

int main(void) {
    uint32_t x = 0;
    for (uint32_t round = rounds; round; round--) {
        int state = 0;
        for (int left = 1000; left; left--) {
            x = x * 31 + produce(&state);
            x ^= produce(&state);
        }
    }
    printf("%u\n", x);
}
