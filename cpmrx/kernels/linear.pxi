# The frequency-domain steps of the linear equalizers.
#
# The channel comes in units of the noise: a row of `channel` is Λ*·z/σ² (two columns) and λ/σ².
# `signal` arrives as the DFT of the means x̂, and leaves ready for the inverse DFT that gives q/τq.


def match(const float[:, ::1] spectrum, const float[:, ::1] response, const float[::1] precision):
    """Each frame's row of `channel`, from z and Λ as interleaved floats, and 1/σ². One Λ may serve all."""
    cdef Py_ssize_t frame, f, bins = spectrum.shape[1] // 2
    result = np.empty((spectrum.shape[0], 3 * bins), np.float32)
    cdef float[:, ::1] rows = result
    cdef const float* z
    cdef const float* h
    cdef float* out
    cdef float scale
    with nogil:
        for frame in range(spectrum.shape[0]):
            z, h = &spectrum[frame, 0], &response[frame if response.shape[0] > 1 else 0, 0]
            out, scale = &rows[frame, 0], precision[frame]
            for f in range(bins):
                out[3 * f] = (h[2 * f] * z[2 * f] + h[2 * f + 1] * z[2 * f + 1]) * scale
                out[3 * f + 1] = (h[2 * f] * z[2 * f + 1] - h[2 * f + 1] * z[2 * f]) * scale
                out[3 * f + 2] = (h[2 * f] * h[2 * f] + h[2 * f + 1] * h[2 * f + 1]) * scale
    return result


def uamp_step(Lanes signal, Lanes channel, Lanes variance, Lanes residual):
    """Lines 3 to 5 of Algorithm 1. `residual` is Λ*·s, kept from one iteration to the next."""
    cdef Py_ssize_t f, bins = signal.shape[0]
    cdef vec gain, inverse_tau_q, one = splat(1), scale = splat(1.0 / bins), tau_x = row(variance, 0)[0]
    cdef cvec p, s
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        inverse_tau_q = mean_precision(channel, tau_x)  # (41)
        for f in range(bins):
            gain = row(channel, f)[2]
            p = scaled(add_scaled(crow(signal, f)[0], crow(residual, f)[0], -tau_x), gain)  # (29), (40)
            s = scaled(subtract(crow(channel, f)[0], p), one / (tau_x * gain + one))  # (30), (31)
            crow(residual, f)[0] = s
            crow(signal, f)[0] = scaled(add_scaled(s, crow(signal, f)[0], inverse_tau_q), scale)  # (33)
        restore_denormals(mode)


cdef vec mean_precision(Lanes channel, vec tau_x) noexcept nogil:
    """The mean of λ / (τx·λ + σ²)."""
    cdef Py_ssize_t f
    cdef vec total = splat(0)
    for f in range(channel.shape[0]):
        total = total + row(channel, f)[2] / (tau_x * row(channel, f)[2] + splat(1))
    return total / splat(channel.shape[0])


def mmse_step(Lanes signal, Lanes channel, Lanes variance):
    """Soft cancellation, the MMSE filter, and the scaling that makes its output unbiased."""
    cdef Py_ssize_t f, bins = signal.shape[0]
    cdef vec gain, precision, scale, one = splat(1), tau_x = row(variance, 0)[0]
    cdef cvec error
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        precision = mean_precision(channel, tau_x)
        scale = splat(1.0 / bins) / vmax(one - tau_x * precision, splat(1e-5))
        for f in range(bins):
            gain = row(channel, f)[2]
            error = add_scaled(crow(channel, f)[0], crow(signal, f)[0], -gain)
            error = scaled(error, one / (tau_x * gain + one))
            crow(signal, f)[0] = scaled(add_scaled(error, crow(signal, f)[0], precision), scale)
        restore_denormals(mode)
