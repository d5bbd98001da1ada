# Filtering. Here a vector holds neighbouring samples, not frames.

cdef extern from "vector.h" nogil:
    vec load(const float* address)
    void sum_pairs(vec values, float* result)


def interpolate(
    const float[::1] samples, const float[:, ::1] bank, double start, double step, Py_ssize_t count
):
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


def convolve(
    const float[::1] stream, const float[:, ::1] paths, const Py_ssize_t[::1] starts, Py_ssize_t length
):
    """Sample i of frame k is the sum over p of paths[k, p]·stream[k·length + starts[p] + i], as complex64.

    Both are interleaved complex. `stream` must go on for a vector's length past the last sample that counts.
    """
    cdef Py_ssize_t frame, path, piece, i, first, count = starts.shape[0], floats = 2 * length
    cdef vec sample
    cdef vec sums[2]  # The samples times the paths' real parts, and times their imaginary parts.
    cdef float* parts = <float*>sums
    result = np.empty(paths.shape[0] * length + WIDTH, np.complex64)
    cdef float[::1] out = result.view(np.float32)
    if paths.shape[1] != 2 * count or min(starts) < 0 or len(stream) < 2 * max(starts) + len(out):
        raise ValueError("the stream does not fit the paths")
    with nogil:
        for frame in range(paths.shape[0]):
            for piece in range((floats + WIDTH - 1) // WIDTH):  # What spills over, the next frame rewrites.
                first, sums[0], sums[1] = frame * floats + piece * WIDTH, splat(0), splat(0)
                for path in range(count):
                    sample = load(&stream[first + 2 * starts[path]])
                    sums[0] += sample * splat(paths[frame, 2 * path])
                    sums[1] += sample * splat(paths[frame, 2 * path + 1])
                for i in range(WIDTH // 2):
                    out[first + 2 * i] = parts[2 * i] - parts[WIDTH + 2 * i + 1]
                    out[first + 2 * i + 1] = parts[2 * i + 1] + parts[WIDTH + 2 * i]
    return result[:-WIDTH]
