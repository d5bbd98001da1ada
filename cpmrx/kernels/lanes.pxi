# Lane arrays: float32 of shape (rows, columns, LANES), aligned for vector loads, a frame in each lane.
# A complex row has two columns. No lane ever sees another, so a frame's result is its own.

import numpy as np

cimport cython

cdef extern from "vector.h" nogil:
    # Calling it a float lets Cython pass arithmetic on it through to the C compiler.
    ctypedef float vec
    const int WIDTH "LANES"
    vec splat(float x)
    vec if_less(vec a, vec b, vec yes, vec no)
    vec vmax(vec a, vec b)
    vec vmin(vec a, vec b)
    vec vexp2(vec x)
    unsigned flush_denormals()
    void restore_denormals(unsigned mode)

LANES = WIDTH

ctypedef float[:, :, ::1] Lanes

cdef struct cvec:
    vec re
    vec im


def zeros(rows, columns):
    """A new lane array."""
    size = rows * columns * LANES
    spare = np.zeros(size + 16, np.float32)
    skip = -spare.__array_interface__["data"][0] % 64 // 4
    return spare[skip:skip + size].reshape(rows, columns, LANES)


cdef inline vec* row(Lanes array, Py_ssize_t index) noexcept nogil:
    return <vec*>&array[index, 0, 0]


cdef inline cvec* crow(Lanes array, Py_ssize_t index) noexcept nogil:
    return <cvec*>&array[index, 0, 0]


cdef inline cvec pair(vec re, vec im) noexcept nogil:
    cdef cvec result
    result.re = re
    result.im = im
    return result


cdef inline cvec add(cvec a, cvec b) noexcept nogil:
    return pair(a.re + b.re, a.im + b.im)


cdef inline cvec subtract(cvec a, cvec b) noexcept nogil:
    return pair(a.re - b.re, a.im - b.im)


cdef inline cvec scaled(cvec a, vec factor) noexcept nogil:
    return pair(a.re * factor, a.im * factor)


cdef inline cvec add_scaled(cvec total, cvec a, vec factor) noexcept nogil:
    return pair(total.re + a.re * factor, total.im + a.im * factor)


cdef inline cvec multiply(cvec a, cvec b) noexcept nogil:
    return pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


cdef inline cvec add_product(cvec total, cvec a, cvec b) noexcept nogil:
    return pair(total.re + a.re * b.re - a.im * b.im, total.im + a.re * b.im + a.im * b.re)


cdef inline cvec conjugate(cvec a) noexcept nogil:
    return pair(a.re, -a.im)


cdef inline cvec csplat(const float* value) noexcept nogil:
    return pair(splat(value[0]), splat(value[1]))


cdef object as_floats(values):
    """Complex values as float32, real and imaginary along a new last axis."""
    return np.ascontiguousarray(values, np.complex64)[..., None].view(np.float32)


def put(Lanes target, const Py_ssize_t[::1] lanes, const float[:, ::1] source, const Py_ssize_t[::1] frames):
    """Copy row frames[i] of `source` into lane lanes[i]. A source of one row serves every frame."""
    cdef Py_ssize_t i, j, first, count = target.shape[0] * target.shape[1]
    cdef float* lane
    cdef const float* values
    if source.shape[1] != count or lanes.shape[0] != frames.shape[0]:
        raise ValueError("the source does not fit the lanes")
    with nogil:
        # In pieces, so that the lanes after the first find their cache lines loaded.
        for first in range(0, count, 256):
            for i in range(lanes.shape[0]):
                lane = &target[0, 0, lanes[i]]
                values = &source[frames[i] if source.shape[0] > 1 else 0, 0]
                for j in range(first, min(first + 256, count)):
                    lane[j * WIDTH] = values[j]


def take(Lanes source, const Py_ssize_t[::1] lanes, float[:, ::1] target, const Py_ssize_t[::1] frames):
    """Copy lane lanes[i] into row frames[i] of `target`."""
    cdef Py_ssize_t i, j, count = source.shape[0] * source.shape[1]
    cdef const float* lane
    if target.shape[1] != count or lanes.shape[0] != frames.shape[0]:
        raise ValueError("the target does not fit the lanes")
    for i in range(lanes.shape[0]):
        lane = &source[0, 0, lanes[i]]
        for j in range(count):
            target[frames[i], j] = lane[j * WIDTH]
