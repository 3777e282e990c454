/* A C library whose private parts look different. This program's own definitions of a few of its
 * functions stand in for one. */
#include "../threads/workers.h"
#include "everything.h"

#include <dlfcn.h>
#include <link.h>

#define LIBC_TEST(name) TEST(name, .only = "blocks", .no_region = true)
#define REAL(function) ((__typeof__(&function))dlvsym(RTLD_NEXT, #function, "GLIBC_2.2.5"))

static const char *hidden_symbols = "";
static bool keys_are_elsewhere, modules_are_renumbered;

/* The sanitizer needs the real ones before it has set itself up. */
#ifndef __SANITIZE_ADDRESS__
void *dlsym(void *restrict library, const char *restrict name) {
    return strstr(hidden_symbols, name) ? NULL : REAL(dlsym)(library, name);
}

int pthread_setspecific(pthread_key_t key, const void *value) {
    return keys_are_elsewhere ? 0 : REAL(pthread_setspecific)(key, value);
}

struct visit {
    int (*call)(struct dl_phdr_info *, size_t, void *);
    void *data;
};

static int renumber(struct dl_phdr_info *module, size_t size, void *data) {
    struct visit *visit = data;
    module->dlpi_tls_modid += modules_are_renumbered;
    return visit->call(module, size, visit->data);
}

int dl_iterate_phdr(int (*call)(struct dl_phdr_info *, size_t, void *), void *data) {
    static __typeof__(&dl_iterate_phdr) real;
    if (!real)
        real = REAL(dl_iterate_phdr);
    return real(renumber, &(struct visit){call, data});
}
#endif

static void use_everything_without(const char *symbols) {
    hidden_symbols = symbols;
    use_everything();
}

LIBC_TEST(size_of_a_control_block_may_be_secret) {
    use_everything_without("_thread_db_sizeof_pthread");
}

LIBC_TEST(all_private_symbols_may_be_missing) {
    use_everything_without("_thread_db_sizeof_pthread _dl_get_tls_static_info _rtld_global");
}

static void check_layout_is_distrusted(bool *difference) {
    *difference = true;
    gc_begin();
    check_nothing_is_collected("this C library");
    gc_end();
}

LIBC_TEST(keys_in_an_unknown_place_stop_collections) {
    check_layout_is_distrusted(&keys_are_elsewhere);
}

LIBC_TEST(thread_locals_in_an_unknown_place_stop_collections) {
    check_layout_is_distrusted(&modules_are_renumbered);
}
