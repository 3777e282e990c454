/* Opens files and leaves them to a finalizer, under the usual limit on descriptors. */
#include "habit.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

enum { FILES = 100000, DESCRIPTOR_LIMIT = 1024, HANDLE_SIZE = 24, GARBAGE_PER_FILE = 200 };

static void close_file(void *handle, void *unused) {
    (void)unused;
    require(close(*(int *)handle) == 0, "a file was closed twice");
}

static void limit_descriptors(void) {
    struct rlimit limit;
    require(getrlimit(RLIMIT_NOFILE, &limit) == 0, "cannot read the limit on descriptors");
    limit.rlim_cur = DESCRIPTOR_LIMIT;
    require(setrlimit(RLIMIT_NOFILE, &limit) == 0, "cannot set the limit on descriptors");
}

uint64_t workload(void) {
    limit_descriptors();
    size_t files = scaled(FILES);
    for (size_t i = 0; i < files; i++) {
        int *handle = allocate(HANDLE_SIZE);
        *handle = open("/dev/null", O_RDONLY);
        require(*handle >= 0, "out of descriptors");
        GC_REGISTER_FINALIZER_IGNORE_SELF(handle, close_file, NULL, NULL, NULL);
        make_garbage(GARBAGE_PER_FILE);
    }
    return files;
}
