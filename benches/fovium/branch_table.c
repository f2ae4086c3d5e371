#include <stdint.h>
#include <stdio.h>

static uint32_t seed = 1;

static uint32_t next_random(void) { return (seed = seed * 1664525 + 1013904223) >> 16; }

static volatile uint32_t rounds = 3000000;
static uint8_t program[48];
static uint32_t stack[16];

int main(void) {
    for (int i = 0; i < 48; i += 3) {
        program[i] = next_random() & 1;
        program[i + 1] = (next_random() & 1) * 2 + 3;
        program[i + 2] = (next_random() & 1) * 2 + 2;
    }
    uint32_t *top = stack;
    *top = 1;
    for (uint32_t round = rounds; round; round--) {
        for (int i = 0; i < 48; i++) {
            uint32_t x = *top;
            switch (program[i]) {
            case 0: *++top = next_random(); break;
            case 1: *++top = x; break;
            case 2: *--top += x; break;
            case 3: *top = x * 33; break;
            case 4: *--top ^= x; break;
            case 5: *top = top[-1] + 1; top[-1] = x; break;
            }
        }
    }
    printf("%u\n", *top);
}
