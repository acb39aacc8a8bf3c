# A binary heap of slots, least key first, from which any slot can be taken.

cdef struct Entry:
    double key
    int slot


cdef struct Heap:
    Entry *entries
    # Where each slot stands in `entries`.
    int *places
    int count


cdef inline void put(Heap *heap, int place, Entry entry) noexcept nogil:
    heap.entries[place] = entry
    heap.places[entry.slot] = place


cdef inline void rise(Heap *heap, int place, Entry entry) noexcept nogil:
    while place and heap.entries[(place - 1) >> 1].key > entry.key:
        put(heap, place, heap.entries[(place - 1) >> 1])
        place = (place - 1) >> 1
    put(heap, place, entry)


cdef inline void push(Heap *heap, double key, int slot) noexcept nogil:
    heap.count += 1
    rise(heap, heap.count - 1, Entry(key, slot))


cdef inline void take(Heap *heap, int slot) noexcept nogil:
    """The hole sinks to a leaf, which needs no guess at a branch, and the last entry fills it."""
    cdef int place = heap.places[slot]
    cdef int child = 2 * place + 1
    heap.count -= 1
    cdef Entry last = heap.entries[heap.count]
    if place == heap.count:
        return
    while child < heap.count:
        child += (child + 1 < heap.count) & (heap.entries[child + 1].key < heap.entries[child].key)
        put(heap, place, heap.entries[child])
        place, child = child, 2 * child + 1
    rise(heap, place, last)
