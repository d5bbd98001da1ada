# The expectation-propagation step; docs/ep.md derives it. Units and `signal` are as in linear.pxi.

# Unlike a squared distance, this metric can favour a wrong branch at one step and take it back at the next.
# The swing grows with G's curve and slope, and must stay well inside the range that FLOOR leaves.
cdef extern from *:
    const float MAX_SWING "10.0f"

cdef enum:
    NEWTON_STEPS = 8

cdef struct Fit:  # G(ω) = level + curve·(1 − cos ω) + slope·sin ω, or three sums weighted like these terms
    vec level
    vec curve
    vec slope


cdef inline Fit make_fit(vec level, vec curve, vec slope) noexcept nogil:
    cdef Fit fit
    fit.level, fit.curve, fit.slope = level, curve, slope
    return fit


cdef inline vec fit_at(Fit fit, const float* point) noexcept nogil:
    return fit.level + fit.curve * splat(point[1]) + fit.slope * splat(point[2])


cdef inline Fit add_terms(Fit sums, vec weight, const float* point) noexcept nogil:
    return make_fit(
        sums.level + weight, sums.curve + weight * splat(point[1]), sums.slope + weight * splat(point[2])
    )


cdef inline Fit add_fit(Fit fit, Fit other, vec factor) noexcept nogil:
    return make_fit(
        fit.level + factor * other.level, fit.curve + factor * other.curve, fit.slope + factor * other.slope
    )


@cython.final
cdef class Propagator:
    """Expectation propagation between the channel and a demodulator that knows the channel's smooth part.

    A row of `bins` is S, 1 − cos ω and sin ω at one bin. `grid` is the same at fewer frequencies, enough for
    the means of smooth functions. products[cycle, window] is x^H·G·x over one symbol for G = 1 − cos ω and
    G = sin ω.

    A row of `messages` is the prior mean M and the last output b. `scalars` is v, the three coefficients of
    G, and the number of steps taken. Both start at zero.
    """

    cdef float[:, ::1] bins, grid
    cdef float[:, :, ::1] products
    cdef float damping, reach
    cdef Lanes _messages, _scalars
    cdef readonly object messages, scalars

    def __init__(self, bins, grid, products, samples_per_symbol, damping):
        self.bins, self.grid, self.products, self.damping = bins, grid, products, damping
        self.reach = np.sqrt(2 * products[..., 0].max() / samples_per_symbol)  # About |x[i+1] − x[i]|
        self._messages = self.messages = zeros(len(bins), 4)
        self._scalars = self.scalars = zeros(1, 5)

    def step(self, Lanes signal, Lanes channel, Lanes variance, Lanes bias):
        cdef vec* scalars = row(self._scalars, 0)
        cdef Fit* fit = <Fit*>(scalars + 1)
        cdef Fit sums
        cdef vec one = splat(1), steps = scalars[4], heard, share
        cdef unsigned mode
        with nogil:
            mode = flush_denormals()
            scalars[0] = if_less(steps, one, one, scalars[0])
            heard = scalars[0]
            self.match_variance(&heard, fit[0], vmax(row(variance, 0)[0], splat(1e-7)))
            share = vmin(steps, if_less(steps, splat(2), one, splat(self.damping)))  # 0, 1, then `damping`
            scalars[0] += share * (heard - scalars[0])
            scalars[4] = steps + one
            fit[0] = self.observe(signal, channel, fit[0], heard, share, scalars[0], &sums)
            fit[0] = self.refit(fit[0], scalars[0], sums)
            self.emit(signal, bias, fit[0], scalars[0])
            restore_denormals(mode)

    cdef void match_variance(self, vec* v, Fit fit, vec tau_x) noexcept nogil:
        """Move v ≤ 1 to where mean(1 / (1/vS + G)) = τx, by Newton's method on the reciprocals."""
        cdef Py_ssize_t f, _step, count = self.grid.shape[0]
        cdef vec shape, gain, term, total, slope, pole, one = splat(1), a = one / v[0]
        for _step in range(NEWTON_STEPS // 2):
            total = slope = pole = splat(0)
            for f in range(count):
                shape = splat(self.grid[f, 0])
                gain = shape * fit_at(fit, &self.grid[f, 0])
                term = one / (a + gain)
                total, slope, pole = total + shape * term, slope + shape * term * term, vmax(pole, -gain)
            term = a + (total / (tau_x * splat(count)) - one) * total / slope
            a = vmax(vmax(term, one), pole + splat(0.3) * (a - pole))
        v[0] = one / a

    cdef Fit observe(
        self, Lanes signal, Lanes channel, Fit fit, vec heard, vec share, vec v, Fit* sums
    ) noexcept nogil:
        """Move M, and leave (Λ*z − λM) / (1 + Vλ) in `signal`. `sums` are the means that G must match.

        Returns the flat G that nearly does.
        """
        cdef Py_ssize_t f, count = self.bins.shape[0]
        cdef const float* point
        cdef cvec* messages
        cdef cvec mean
        cdef vec shape, gain, inverse, weight, total = splat(0)
        cdef Fit found = make_fit(total, total, total)
        for f in range(count):
            point, messages, mean = &self.bins[f, 0], crow(self._messages, f), crow(signal, f)[0]
            shape, gain = splat(point[0]), row(channel, f)[2]
            mean = add_scaled(mean, subtract(scaled(mean, fit_at(fit, point)), messages[1]), heard * shape)
            messages[0] = mean = add_scaled(messages[0], subtract(mean, messages[0]), share)
            inverse = splat(1) / (splat(1) + v * shape * gain)
            crow(signal, f)[0] = scaled(add_scaled(crow(channel, f)[0], mean, -gain), inverse)
            weight = shape * shape * inverse
            found, total = add_terms(found, weight * gain, point), total + weight
        weight = splat(self.grid.shape[0] / <float>count)
        sums[0] = make_fit(found.level * weight, found.curve * weight, found.slope * weight)
        return make_fit(found.level / total, splat(0), splat(0))

    cdef Fit refit(self, Fit fit, vec v, Fit target) noexcept nogil:
        """Newton's method for the G whose sums of S²·G / (1 + VG) are `target`, keeping 1 + VG positive."""
        cdef Py_ssize_t f, _step, count = self.grid.shape[0]
        cdef const float* point
        cdef vec shape, gain, inverse, weight, worst, zero = splat(0), one = splat(1)
        cdef Fit miss, move, level, curve, slope  # The last three are the rows of the Jacobian.
        for _step in range(NEWTON_STEPS):
            miss = target
            level = curve = slope = make_fit(zero, zero, zero)
            for f in range(count):
                point = &self.grid[f, 0]
                shape, gain = splat(point[0]), fit_at(fit, point)
                inverse = one / (one + v * shape * gain)
                weight = shape * shape * inverse
                miss = add_terms(miss, -weight * gain, point)
                weight = weight * inverse
                level = add_terms(level, weight, point)
                curve = add_terms(curve, weight * splat(point[1]), point)
                slope = add_terms(slope, weight * splat(point[2]), point)
            move = add_fit(fit, solve_three(level, curve, slope, miss), one)
            weight = vmax(move.curve, -move.curve) * splat(self.reach) + vmax(move.slope, -move.slope)
            weight = splat(MAX_SWING) / vmax(weight, splat(MAX_SWING))
            move.curve, move.slope = weight * move.curve - fit.curve, weight * move.slope - fit.slope
            move.level = (miss.level - level.curve * move.curve - level.slope * move.slope) / level.level
            worst = splat(0.7)
            for f in range(count):
                point = &self.grid[f, 0]
                shape = v * splat(point[0])
                worst = vmax(worst, -shape * fit_at(move, point) / (one + shape * fit_at(fit, point)))
            fit = add_fit(fit, move, splat(0.7) / worst)
        return fit

    cdef void emit(self, Lanes signal, Lanes bias, Fit fit, vec v) noexcept nogil:
        """b = G·M + (1 + VG)·signal, and −x^H·G·x for each window."""
        cdef Py_ssize_t f, cycle, window, count = self.bins.shape[0]
        cdef vec gain, scale = splat(1.0 / count)
        cdef cvec* messages
        for f in range(count):
            gain, messages = fit_at(fit, &self.bins[f, 0]), crow(self._messages, f)
            messages[1] = scaled(crow(signal, f)[0], splat(1) + v * splat(self.bins[f, 0]) * gain)
            messages[1] = add_scaled(messages[1], messages[0], gain)
            crow(signal, f)[0] = scaled(messages[1], scale)
        for cycle in range(self.products.shape[0]):
            for window in range(self.products.shape[1]):
                row(bias, cycle)[window] = -(
                    fit.curve * splat(self.products[cycle, window, 0])
                    + fit.slope * splat(self.products[cycle, window, 1])
                )


cdef inline Fit solve_three(Fit first, Fit second, Fit third, Fit right) noexcept nogil:
    """Gaussian elimination for a positive definite system. Its diagonal is loaded against rounding."""
    cdef vec up = splat(1.0001)
    cdef vec a = second.level / first.level, b = third.level / first.level
    cdef vec pivot = second.curve * up - a * first.curve, cross = second.slope - a * first.slope
    cdef vec middle = right.curve - a * right.level, c = cross / pivot
    cdef vec last = third.slope * up - b * first.slope - c * cross
    cdef vec slope = (right.slope - b * right.level - c * middle) / last
    cdef vec curve = (middle - cross * slope) / pivot
    return make_fit((right.level - first.curve * curve - first.slope * slope) / first.level, curve, slope)
