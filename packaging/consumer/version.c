/* Prints the version of the library that it runs on. */
#include "gc.h"

#include <stdio.h>

int main(void) {
    return puts(gc_version()) == EOF;
}
