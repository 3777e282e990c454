/*
 * Tidemark for C++17 and later: regions, allocators, collected objects and weak references, built
 * on gc.h. MIT licence.
 *
 * Failure throws std::bad_alloc, and a size that overflows std::bad_array_new_length. Names in
 * tidemark::detail are for this header's own use.
 */

#ifndef TIDEMARK_GC_HPP
#define TIDEMARK_GC_HPP

#if !defined(__cplusplus) || __cplusplus < 201703L
#error "gc.hpp needs C++17 or later"
#endif

#include "gc.h"

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <type_traits>
#include <utility>

namespace tidemark {

namespace detail {

/* What every collected object is aligned to. */
inline constexpr std::size_t granule = 16;

/* A pointer one past the end doesn't keep a scanned object of up to this size alive. */
inline constexpr std::size_t largest_unpadded = 64;

template <class T>
inline constexpr bool is_atomic = std::is_arithmetic_v<std::remove_all_extents_t<T>>;

/* The compiler has to hold `pointer` up to here, and to complete the stores made through it. */
inline void keep(const void *pointer) noexcept {
    __asm__ __volatile__("" : : "r"(pointer) : "memory");
}

template <class T> std::size_t array_size(std::size_t count) {
    if (count > PTRDIFF_MAX / sizeof(T))
        throw std::bad_array_new_length();
    return count * sizeof(T);
}

/* Inlined, so that GC_INLINE sees a constant size. */
template <class T> [[gnu::always_inline]] inline void *allocate(std::size_t size) {
    void *memory;
    if constexpr (alignof(T) > granule)
        memory = gc_aligned_alloc(alignof(T), size);
    else if constexpr (is_atomic<T>)
        memory = gc_malloc_atomic(size);
    else
        memory = gc_malloc(size);
    if (!memory)
        throw std::bad_alloc();
    return memory;
}

template <class T> void destroy(void *object, void *) noexcept {
    static_cast<T *>(object)->~T();
}

} // namespace detail

/**
 * Calls `gc_begin` when it is made and `gc_end` when it is destroyed, which must be on the same
 * thread. Declare it before the containers that use the heap, so that it outlasts them.
 */
class region {
  public:
    /* Inlined even without optimisation: under stack=frame, gc_begin notes its caller's frame. */
    [[gnu::always_inline]] region() noexcept {
        gc_begin();
    }

    ~region() {
        gc_end();
    }

    region(const region &) = delete;
    region &operator=(const region &) = delete;
};

/**
 * An allocator of collected memory, for a container that lies where the collector looks: on a
 * stack, in a global or in a collected object.
 *
 * Memory for arithmetic types is atomic, so a pointer stored as a `uintptr_t` or in a buffer of
 * `char` keeps nothing alive. All other memory is scanned.
 */
template <class T> class allocator {
  public:
    using value_type = T;
    using is_always_equal = std::true_type;
    using propagate_on_container_move_assignment = std::true_type;

    constexpr allocator() noexcept = default;

    template <class U> constexpr allocator(const allocator<U> &) noexcept {
    }

    /** A pointer one past the end keeps the memory alive too, since iterators rest there. */
    [[nodiscard]] T *allocate(std::size_t count) {
        std::size_t size = detail::array_size<T>(count);
        if (!detail::is_atomic<T> && size <= detail::largest_unpadded)
            size++;
        return static_cast<T *>(detail::allocate<T>(size));
    }

    /** Leaves the memory to the collector, so it is harmless in a finalizer and after a region. */
    void deallocate(T *, std::size_t) noexcept {
    }
};

template <class T, class U>
constexpr bool operator==(const allocator<T> &, const allocator<U> &) noexcept {
    return true;
}

template <class T, class U>
constexpr bool operator!=(const allocator<T> &, const allocator<U> &) noexcept {
    return false;
}

/**
 * An allocator for a container that lies where the collector doesn't look, as in memory from `new`
 * or `malloc`. Its memory is never collected, and is a root until `deallocate` frees it. So
 * don't use it inside a collected object, which a list's or a map's nodes would keep alive.
 *
 * The last `gc_end` forgets the roots, but leaves the memory. After it, the container may be
 * destroyed, in a later region too, but not used again.
 */
template <class T> class root_allocator {
  public:
    using value_type = T;
    using is_always_equal = std::true_type;
    using propagate_on_container_move_assignment = std::true_type;

    constexpr root_allocator() noexcept = default;

    template <class U> constexpr root_allocator(const root_allocator<U> &) noexcept {
    }

    /* Not gc_malloc_uncollectable: that memory goes with its region, and a late deallocate would
     * free whichever object of the next region had the same address. */
    [[nodiscard]] T *allocate(std::size_t count) {
        std::size_t size = detail::array_size<T>(count);
        void *memory = ::operator new(size, std::align_val_t(alignof(T)));
        std::memset(memory, 0, size);
        if (gc_add_root_range(memory, size) != 0) {
            ::operator delete(memory, std::align_val_t(alignof(T)));
            throw std::bad_alloc();
        }
        return static_cast<T *>(memory);
    }

    void deallocate(T *memory, std::size_t) noexcept {
        int saved = errno;
        /* ENOENT: the region has ended. On any other failure the memory is still being scanned. */
        if (gc_remove_root_range(memory) == 0 || errno == ENOENT)
            ::operator delete(memory, std::align_val_t(alignof(T)));
        errno = saved;
    }
};

template <class T, class U>
constexpr bool operator==(const root_allocator<T> &, const root_allocator<U> &) noexcept {
    return true;
}

template <class T, class U>
constexpr bool operator!=(const root_allocator<T> &, const root_allocator<U> &) noexcept {
    return false;
}

/**
 * Makes a collected `T(args...)`, or `T{args...}` if `T` is an aggregate. Never `delete` it.
 *
 * A destructor that isn't trivial runs as the object's finalizer: once, in no set order, on a
 * thread that allocates or collects, and at the last `gc_end` at the latest. It must not throw.
 */
template <class T, class... Args> T *make(Args &&...args) {
    static_assert(std::is_object_v<T> && !std::is_array_v<T>,
                  "tidemark::make makes one object; use std::array or std::vector for several");
    using Object = std::remove_cv_t<T>;

    void *memory = detail::allocate<Object>(sizeof(Object));
    detail::keep(memory);
    Object *object;
    if constexpr (std::is_aggregate_v<Object> && !std::is_constructible_v<Object, Args...>)
        object = ::new (memory) Object{std::forward<Args>(args)...};
    else
        object = ::new (memory) Object(std::forward<Args>(args)...);
    if constexpr (!std::is_trivially_destructible_v<Object>) {
        if (gc_set_finalizer(memory, detail::destroy<Object>, nullptr) != 0) {
            detail::destroy<Object>(memory, nullptr);
            detail::keep(memory);
            throw std::bad_alloc();
        }
    }
    /* The constructor may collect, and the caller may ignore the result. */
    detail::keep(memory);
    return object;
}

/**
 * A pointer that doesn't keep its target alive. The target may be a base or a member of a collected
 * object; one outside the heap never dies.
 *
 * It points at a collected object itself, so keep it where the collector looks.
 */
template <class T> class weak {
  public:
    constexpr weak() noexcept = default;

    explicit weak(T *target) {
        if (!target)
            return;
        reference_ = gc_weak_new(const_cast<std::remove_cv_t<T> *>(target));
        if (!reference_)
            throw std::bad_alloc();
    }

    /** The target, or null once it has been found dead, which is before its destructor runs. */
    [[nodiscard]] T *get() const noexcept {
        return reference_ ? static_cast<T *>(gc_weak_get(reference_)) : nullptr;
    }

  private:
    gc_weak *reference_ = nullptr;
};

} // namespace tidemark

#endif /* TIDEMARK_GC_HPP */
