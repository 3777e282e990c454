
/*
 * With GC_INLINE defined, gc_malloc and gc_malloc_atomic allocate objects of a small, constant size
 * without a call. It needs gcc or clang, and changes nothing else.
 */
#if defined(GC_INLINE) && defined(__GNUC__) && !defined(TIDEMARK_GC_INLINE_H)
#define TIDEMARK_GC_INLINE_H

/* The thread's word at gc_inline_slot_ is null, or points at runs of 64 bytes that each begin with a
 * cursor and a limit. The cursor is stored before the limit is loaded, so a pause that lowers the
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

static inline __attribute__((__always_inline__)) GC_SIZED_(1) void *gc_inline_malloc_(size_t size) {
    char *cell = 0;
    if (__builtin_constant_p(size) && size > 0 && size < 256)
        cell = gc_take_(1, (size + (size > 64) + 15) / 16);
    return __builtin_expect(cell != 0, 1) ? cell : gc_malloc(size);
}

static inline __attribute__((__always_inline__)) GC_SIZED_(1) void *gc_inline_atomic_(size_t size) {
    char *cell = 0;
    if (__builtin_constant_p(size) && size < 256)
        cell = gc_take_(129, size / 16 + 1);
    return __builtin_expect(cell != 0, 1) ? cell : gc_malloc_atomic(size);
}

#define gc_malloc(size) gc_inline_malloc_(size)
#define gc_malloc_atomic(size) gc_inline_atomic_(size)
#endif
