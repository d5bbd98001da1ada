# Polyphase filtering. Here a vector holds neighbouring samples, not frames.

cdef extern from "vector.h" nogil:
    vec load(const float* address)
    void sum_pairs(vec values, float* result)


def interpolate(const float[::1] samples, const float[:, ::1] bank, double start, double step, Py_ssize_t count):
    """Filter interleaved complex samples from each position start + n·step, as complex64.

    Row i of `bank` is the filter for a position i/(rows − 1) past a sample, with each tap written twice.
    """
    cdef Py_ssize_t n, i, whole, width = bank.shape[1], phases = bank.shape[0] - 1
    cdef double position
    cdef const float* taps
    cdef const float* window
    cdef vec total
    result = np.empty(count, np.complex64)
    cdef float[::1] out = result.view(np.float32)
    if count and not (start >= 0 and step > 0 and 2 * (start + (count - 1) * step) + width <= len(samples)):
        raise ValueError("the positions run past the samples")
    if width % WIDTH:
        raise ValueError("the filter must fill whole vectors")
    with nogil:
        for n in range(count):
            position = start + n * step
            whole = <Py_ssize_t>position
            taps, window = &bank[<Py_ssize_t>((position - whole) * phases + 0.5), 0], &samples[2 * whole]
            total = splat(0)
            for i in range(width // WIDTH):
                total = total + load(taps + i * WIDTH) * load(window + i * WIDTH)
            sum_pairs(total, &out[2 * n])
    return result
