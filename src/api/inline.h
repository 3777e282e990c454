
/*
 * With GC_INLINE defined, gc_malloc and gc_malloc_atomic allocate objects of a small, constant size
 * without a call. It needs gcc or clang, and changes nothing else.
 */
#if defined(GC_INLINE) && defined(__GNUC__) && !defined(TIDEMARK_GC_INLINE_H)
#define TIDEMARK_GC_INLINE_H

/* The thread's word at gc_inline_slot_ is null, or points at runs of 64 bytes that each begin with
 * a cursor and a limit. The cursor is stored before the limit is loaded, so a pause that lowers the
 * limit may come anywhere. The word is read each time, since a fiber may have changed threads. */
static inline __attribute__((__always_inline__)) char *gc_take_(size_t first_run, size_t granules) {
    ptrdiff_t slot = gc_inline_slot_;
    char **run, *cell, *limit;
    if (__builtin_expect(slot == 0, 0))
        return 0;
    __asm__ __volatile__("{movq %%fs:(%1), %0|mov %0, qword ptr fs:[%1]}" : "=r"(run) : "r"(slot));
    if (__builtin_expect(!run, 0))
        return 0;
    run += (first_run + granules) * 8;
    cell = __atomic_load_n(&run[0], __ATOMIC_RELAXED);
    /* The cell has to be in a register from the store on, where a pause finds it. */
    __asm__ __volatile__("{movq %3, %2\n\tmovq %4, %0|mov %2, %3\n\tmov %0, %4}"
                         : "=r"(limit), "+r"(cell), "=m"(run[0])
                         : "r"((uintptr_t)cell + granules * 16), "m"(run[1]));
    if (__builtin_expect((uintptr_t)cell >= (uintptr_t)limit, 0))
        return 0;
    __builtin_prefetch((void *)((uintptr_t)cell + 4096), 1);
    return cell;
}

static inline __attribute__((__always_inline__)) void *gc_take_plain_(size_t size) {
    return size > 0 && size < 256 ? gc_take_(1, (size + (size > 64) + 15) / 16) : 0;
}

static inline __attribute__((__always_inline__)) void *gc_take_atomic_(size_t size) {
    return size < 256 ? gc_take_(129, size / 16 + 1) : 0;
}

/* It makes the macros begin with a name, so that C++ may put :: before them. */
static inline __attribute__((__always_inline__)) void *gc_taken_(void *object) {
    return object;
}

/* Within a template, g++ -pedantic overlooks __extension__. */
#if defined(__cplusplus) && __INCLUDE_LEVEL__ > 0
#pragma GCC system_header
#endif

/* The call stands in the macro, so that profiles and checkers show the program's own line. */
#define GC_TAKE_OR_CALL_(take, call, size)                                                         \
    gc_taken_(                                                                                     \
        __extension__(take(__builtin_constant_p(size) ? (size_t)(size) : 256) ?: (call)(size)))
#define gc_malloc(size) GC_TAKE_OR_CALL_(gc_take_plain_, gc_malloc, size)
#define gc_malloc_atomic(size) GC_TAKE_OR_CALL_(gc_take_atomic_, gc_malloc_atomic, size)
#endif
