# An MMSE filter of finite length. Units and `signal` are as in linear.pxi.


def design_filter(Lanes correlation, Lanes taps, Lanes variance, Lanes forward, Lanes weights):
    """Solve (τx·R + I)·w = h by Levinson's recursion, into the first rows of `weights`, and zero the rest.

    R is the Hermitian Toeplitz matrix with first column `correlation`. `forward` is scratch of its size.
    """
    cdef Py_ssize_t m, i, length = correlation.shape[0]
    cdef cvec* r = crow(correlation, 0)
    cdef cvec* f = crow(forward, 0)
    cdef cvec* w = crow(weights, 0)
    cdef vec scale, one = splat(1), tau_x = row(variance, 0)[0]
    cdef cvec reflection, miss, low, high, zero = pair(splat(0), splat(0))
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for i in range(weights.shape[0]):
            w[i] = zero
        # A little loading keeps the recursion stable in single precision when there is no noise.
        f[0] = pair(one / (one + tau_x * r[0].re * splat(1.0001)), splat(0))
        w[0] = scaled(crow(taps, 0)[0], f[0].re)
        for m in range(1, length):
            reflection = miss = f[m] = zero
            for i in range(m):
                reflection = add_product(reflection, r[m - i], f[i])
                miss = add_product(miss, r[m - i], w[i])
            reflection, miss = scaled(reflection, -tau_x), add_scaled(crow(taps, m)[0], miss, -tau_x)
            scale = one / (one - reflection.re * reflection.re - reflection.im * reflection.im)
            for i in range(m // 2 + 1):
                low, high = f[i], f[m - i]
                f[i] = scaled(add_product(low, reflection, conjugate(high)), scale)
                f[m - i] = scaled(add_product(high, reflection, conjugate(low)), scale)
            for i in range(m + 1):
                w[i] = add_product(w[i], miss, conjugate(f[m - i]))
        restore_denormals(mode)


def filter_step(Lanes signal, Lanes spectrum, Lanes response, Lanes variance, Lanes weights):
    """As `mmse_step`, with the filter whose DFT is `weights`."""
    cdef Py_ssize_t f, bins = signal.shape[0]
    cdef vec scale, precision = splat(0), tau_x = row(variance, 0)[0]
    cdef cvec error
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for f in range(bins):
            precision = precision + multiply(conjugate(crow(weights, f)[0]), crow(response, f)[0]).re
        precision = precision / splat(bins)
        scale = splat(1.0 / bins) / vmax(splat(1) - tau_x * precision, splat(1e-5))
        for f in range(bins):
            error = subtract(crow(spectrum, f)[0], multiply(crow(response, f)[0], crow(signal, f)[0]))
            error = multiply(conjugate(crow(weights, f)[0]), error)
            crow(signal, f)[0] = scaled(add_scaled(error, crow(signal, f)[0], precision), scale)
        restore_denormals(mode)
