"""The probability of the reads given a tumour's genotypes, with the clones' weights integrated out.

Expectation propagation (Minka 2001) treats each sample's weights as normal. It has a site for
each clone's Dirichlet term, w^(a - 1) on w > 0, and a parabola for each cluster's log likelihood,
which is refitted where the cell fraction lies. The result is approximate, and only guides the
warm-up. Samples are the last axis of every array, so that the algebra runs on vectors.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, exp, fabs, lgamma, log, sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport hot, poll, vector_add_scaled, vector_log, vector_sum
from skhamming._kernels.tumor.reads cimport pin, reserve
from skhamming._kernels.tumor.state cimport BITS, rows_log_prior

cdef double STIFF = 1e8  # the precision with which the weights sum to one
cdef double DAMPING = 0.75
cdef double FAR = 30  # the tables cover cavities whose mean is within this many deviations of zero
cdef Py_ssize_t ENOUGH = 9, MOST = 24  # iterations
# A score that is further behind than this, in logs, after one iteration or after more is given up.
# Of 1,556 candidates for six B-ALL patients, no winner had been more than 15 or 5 behind.
cdef double FIRST_HOPE = 30, LATER_HOPE = 5

REACH = FAR / (4 + FAR)  # the tables' rows are evenly spaced in z / (4 + |z|), up to this


# The sites, and the normal distribution that is their product. Every row has n samples.
cdef struct Normal:
    Py_ssize_t n_clusters, n_clones, n, n_points, n_levels, n_rows
    const double* profiles[BITS]
    const double* grid
    const uint8_t* patterns
    int64_t* levels
    const double* shapes
    const double* tables
    double* covariance  # its lower triangle, row by row
    double* parabolas  # each cluster's constant, linear and square coefficients
    double* means
    double* site_precisions
    double* site_shifts
    double* column
    double* log_determinants
    double* spare  # five rows
    double* by_level


cdef inline double* cell(const Normal* normal, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return normal.covariance + (max(i, j) * (max(i, j) + 1) // 2 + min(i, j)) * normal.n


cdef inline void add_product(
    double* y, double sign, const double* a, const double* b, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += sign * a[i] * b[i]


cdef inline void copy_column(const Normal* normal, Py_ssize_t clone) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(normal.n_clones):
        memcpy(normal.column + i * normal.n, cell(normal, i, clone), normal.n * sizeof(double))


cdef hot subtract_column(const Normal* normal, const double* factor) noexcept nogil:
    """Subtract factor * column column' from the covariance."""
    cdef Py_ssize_t i, j, s, n = normal.n
    cdef const double* column = normal.column
    cdef double* scaled = normal.spare + 4 * n
    cdef double* row = normal.covariance
    for i in range(normal.n_clones):
        for s in range(n):
            scaled[s] = -factor[s] * column[i * n + s]
        for j in range(i + 1):
            add_product(row, 1, scaled, column + j * n, n)
            row += n


cdef inline void mean_fractions(
    const Normal* normal, Py_ssize_t cluster, double* out
) noexcept nogil:
    cdef Py_ssize_t clone
    memset(out, 0, normal.n * sizeof(double))
    for clone in range(normal.n_clones):
        if normal.patterns[cluster * normal.n_clones + clone]:
            vector_add_scaled(out, 1, normal.means + clone * normal.n, normal.n)


cdef inline void fit_parabola(
    const Normal* normal, Py_ssize_t cluster, Py_ssize_t s, Py_ssize_t low, Py_ssize_t high,
    double step,
) noexcept nogil:
    """Move towards the concave parabola through the profile at two points, and between."""
    if high - low < 2:
        low = max(0, min(low, normal.n_points - 3))
        high = low + 2
    cdef Py_ssize_t middle = (low + high + 1) // 2, n = normal.n
    cdef const double* y = normal.profiles[cluster] + s * normal.n_points
    cdef const double* x = normal.grid
    cdef double* own = normal.parabolas + 3 * cluster * n + s
    cdef double first = (y[middle] - y[low]) / (x[middle] - x[low])
    cdef double second = (y[high] - y[middle]) / (x[high] - x[middle])
    cdef double square = min((second - first) / (x[high] - x[low]), 0)
    cdef double linear = first - square * (x[low] + x[middle])
    own[0] += step * (y[low] - (linear + square * x[low]) * x[low] - own[0])
    own[n] += step * (linear - own[n])
    own[2 * n] += step * (square - own[2 * n])


cdef hot invert_sites(const Normal* normal) noexcept nogil:
    """Build the precision matrix, and invert it by sweeping out one clone after another."""
    cdef Py_ssize_t i, j, s, cluster, n = normal.n, size = normal.n_clones
    cdef Py_ssize_t n_entries = size * (size + 1) // 2 * n
    cdef const uint8_t* pattern
    cdef const double* square
    cdef double* entries = normal.covariance
    cdef double* factor = normal.spare
    cdef double* own
    for s in range(n_entries):
        entries[s] = STIFF
    for i in range(size):
        vector_add_scaled(cell(normal, i, i), 1, normal.site_precisions + i * n, n)
    for cluster in range(normal.n_clusters):
        pattern, square = normal.patterns + cluster * size, normal.parabolas + (3 * cluster + 2) * n
        for i in range(size):
            for j in range((i + 1) * pattern[i]):
                if pattern[j]:
                    vector_add_scaled(cell(normal, i, j), -2, square, n)
    memset(normal.log_determinants, 0, n * sizeof(double))
    for j in range(size):
        copy_column(normal, j)
        own = normal.column + j * n
        for s in range(n):
            factor[s] = 1 / own[s]
            normal.log_determinants[s] += vector_log(own[s])
        subtract_column(normal, factor)
        for s in range(n):
            own[s] = -1
        for i in range(size):
            own = cell(normal, i, j)
            for s in range(n):
                own[s] = normal.column[i * n + s] * factor[s]
    for s in range(n_entries):  # the sweeps leave minus the inverse
        entries[s] = -entries[s]


cdef hot find_means(const Normal* normal) noexcept nogil:
    """Step from equal weights: they meet the constraint, whose stiffness then costs no digits."""
    cdef Py_ssize_t i, j, s, cluster, n = normal.n, size = normal.n_clones
    cdef double* means = normal.means
    cdef double* pulls = normal.column
    cdef double* slopes = normal.spare
    cdef const double* own
    cdef double equal = 1.0 / size
    for s in range(size * n):
        means[s], pulls[s] = equal, normal.site_shifts[s] - normal.site_precisions[s] * equal
    for cluster in range(normal.n_clusters):
        mean_fractions(normal, cluster, slopes)
        own = normal.parabolas + 3 * cluster * n
        for s in range(n):
            slopes[s] = own[n + s] + 2 * own[2 * n + s] * slopes[s]
        for i in range(size):
            if normal.patterns[cluster * size + i]:
                vector_add_scaled(pulls + i * n, 1, slopes, n)
    for i in range(size):
        for j in range(size):
            add_product(means + i * n, 1, cell(normal, i, j), pulls + j * n, n)


cdef hot find_cavity(
    const Normal* normal, Py_ssize_t clone, double* roots, double* z
) noexcept nogil:
    """Write the root precision of a weight without its own site, and its mean in deviations."""
    cdef Py_ssize_t s, n = normal.n
    cdef const double* variances = cell(normal, clone, clone)
    cdef const double* precisions = normal.site_precisions + clone * n
    cdef const double* shifts = normal.site_shifts + clone * n
    cdef const double* means = normal.means + clone * n
    for s in range(n):
        z[s] = 1 / variances[s]
        roots[s] = sqrt(max(z[s] - precisions[s], 1e-2))
    for s in range(n):
        z[s] = (means[s] * z[s] - shifts[s]) / roots[s]


cdef inline (Py_ssize_t, double) locate(const Normal* normal, double z) noexcept nogil:
    """Return the start of a row of the tables, and how far z lies towards the next."""
    cdef Py_ssize_t last = normal.n_rows - 1
    cdef double place = (z / (4 + fabs(z)) * ((4 + FAR) / FAR) + 1) * 0.5 * last
    cdef Py_ssize_t row = min(<Py_ssize_t> place, last - 1)
    return row * normal.n_levels, place - row


cdef void tilt(const Normal* normal, Py_ssize_t clone) noexcept nogil:
    """Leave in `spare` the cavity, and the mean and variance of x^(a - 1) exp(zx - x^2 / 2)."""
    cdef Py_ssize_t s, row, n = normal.n, width = normal.n_levels, level = normal.levels[clone]
    cdef const double* means = normal.tables + normal.n_rows * width + level
    cdef const double* variances = means + normal.n_rows * width
    cdef double* out = normal.spare + 2 * n
    cdef double shape = normal.shapes[level], z, part
    find_cavity(normal, clone, normal.spare, normal.spare + n)
    for s in range(n):
        z = normal.spare[n + s]
        if fabs(z) < FAR:
            row, part = locate(normal, z)
            out[s] = (1 - part) * means[row] + part * means[row + width] + 0.5 * (z + fabs(z))
            out[n + s] = (1 - part) * variances[row] + part * variances[row + width]
        elif z > 0:
            out[s], out[n + s] = z + (shape - 1) / z, 1
        else:
            out[s], out[n + s] = -shape / z, shape / (z * z)


cdef hot update_site(const Normal* normal, Py_ssize_t clone, double step) noexcept nogil:
    cdef Py_ssize_t i, s, n = normal.n
    cdef double* precisions = normal.site_precisions + clone * n
    cdef double* shifts = normal.site_shifts + clone * n
    cdef double* roots = normal.spare
    cdef double* z = roots + n
    cdef double* gain = z + n  # takes the place of the tilted mean
    cdef double* factor = gain + n  # and of its variance
    cdef double precision, site, scale
    tilt(normal, clone)
    copy_column(normal, clone)
    for s in range(n):
        precision = roots[s] * roots[s]
        site = min(max(precision / factor[s] - precision, 1.0), 1e10)
        gain[s] = ((precision + site) * gain[s] - z[s] * precision) / roots[s]
        factor[s] = site
    for s in range(n):
        factor[s], gain[s] = step * (factor[s] - precisions[s]), step * (gain[s] - shifts[s])
    vector_add_scaled(precisions, 1, factor, n)
    vector_add_scaled(shifts, 1, gain, n)
    for s in range(n):
        scale = 1 / (1 + factor[s] * normal.column[clone * n + s])
        gain[s] = (factor[s] * normal.means[clone * n + s] - gain[s]) * scale
        factor[s] *= scale
    for i in range(normal.n_clones):
        add_product(normal.means + i * n, -1, gain, normal.column + i * n, n)
    subtract_column(normal, factor)


cdef inline double place_on_grid(double fraction) noexcept nogil:
    """Return 2 asin(sqrt(fraction)) / pi, to 1e-4 (Abramowitz and Stegun, 4.4.45); 0 for NaN."""
    cdef double x = sqrt(min(fraction, 1) if fraction > 0 else 0)
    return 1 - sqrt(1 - x) * (0.999957 - x * (0.135036 - x * (0.047276 - x * 0.011923)))


cdef hot update_parabola(const Normal* normal, Py_ssize_t cluster) noexcept nogil:
    cdef Py_ssize_t i, j, s, n = normal.n
    cdef const uint8_t* pattern = normal.patterns + cluster * normal.n_clones
    cdef double* low = normal.spare
    cdef double* high = low + n
    cdef double mean, spread, last = normal.n_points - 1
    mean_fractions(normal, cluster, low)
    memset(high, 0, n * sizeof(double))
    for i in range(normal.n_clones):
        for j in range((i + 1) * pattern[i]):
            if pattern[j]:
                vector_add_scaled(high, 1 + (i != j), cell(normal, i, j), n)
    for s in range(n):
        mean, spread = low[s], 1.7 * sqrt(max(high[s], 0))
        low[s] = last * place_on_grid(mean - spread) + 0.5
        high[s] = last * place_on_grid(mean + spread) + 0.5
    for s in range(n):
        fit_parabola(normal, cluster, s, <Py_ssize_t> low[s], <Py_ssize_t> high[s], DAMPING)


cdef hot score_levels(const Normal* normal, Py_ssize_t clone, double* total) noexcept nogil:
    """Score each of a clone's concentrations in `by_level`, and add its other terms to `total`."""
    cdef Py_ssize_t s, level, row, n = normal.n, n_levels = normal.n_levels
    cdef const double* variances = cell(normal, clone, clone)
    cdef double* scores = normal.by_level + clone * n_levels
    cdef double* roots = normal.spare
    cdef double* z = roots + n
    cdef double* terms = z + n
    cdef double mean, part, slope = 0, n_negative = 0
    find_cavity(normal, clone, roots, z)
    for s in range(n):
        mean = normal.means[clone * n + s] * roots[s]
        terms[s] = 0.5 * (mean * mean + max(z[s], 0) * z[s] - vector_log(variances[s]))
        terms[s] -= z[s] * mean
    for s in range(n):
        roots[s] = vector_log(roots[s])
    total[0] += vector_sum(terms, n)
    slope -= vector_sum(roots, n)
    memset(scores, 0, n_levels * sizeof(double))
    for s in range(n):
        if fabs(z[s]) < FAR:
            row, part = locate(normal, z[s])
            vector_add_scaled(scores, 1 - part, normal.tables + row, n_levels)
            vector_add_scaled(scores, part, normal.tables + row + n_levels, n_levels)
        elif z[s] > 0:
            total[0] += 0.5 * log(2 * M_PI) - log(z[s])
            slope += log(z[s])
        else:
            n_negative += 1
            slope -= log(-z[s])
    for level in range(n_levels):
        scores[level] += slope * normal.shapes[level]
        scores[level] += (n_negative - n) * lgamma(normal.shapes[level])


cdef double choose_levels(const Normal* normal) noexcept nogil:
    """Give each clone its best concentration, and return the terms of an average over them."""
    cdef Py_ssize_t clone, level, best, n_levels = normal.n_levels
    cdef double rest = 0, total = 0, mass
    cdef double* scores
    for clone in range(normal.n_clones):
        rest += normal.shapes[normal.levels[clone]]
    for clone in range(normal.n_clones):
        scores, best, mass = normal.by_level + clone * n_levels, 0, 0
        rest -= normal.shapes[normal.levels[clone]]
        for level in range(n_levels):
            scores[level] += normal.n * lgamma(rest + normal.shapes[level])
            if scores[level] > scores[best]:
                best = level
        normal.levels[clone] = best
        rest += normal.shapes[best]
        for level in range(n_levels):
            mass += exp(scores[level] - scores[best])
        total += scores[best] - normal.n * lgamma(rest) + log(mass / n_levels)
    return total + normal.n * lgamma(rest)


cdef double score(const Normal* normal) noexcept nogil:
    cdef Py_ssize_t clone, cluster, s, n = normal.n
    cdef double total = 0.5 * (n * log(STIFF / (2 * M_PI)) - vector_sum(normal.log_determinants, n))
    cdef double* fractions = normal.spare
    cdef const double* own
    for clone in range(normal.n_clones):
        score_levels(normal, clone, &total)
    for cluster in range(normal.n_clusters):
        mean_fractions(normal, cluster, fractions)
        own = normal.parabolas + 3 * cluster * n
        for s in range(n):
            total += own[s] + fractions[s] * (own[n + s] + fractions[s] * own[2 * n + s])
    return total + choose_levels(normal)


cdef bint is_settled(const Normal* normal) noexcept nogil:
    cdef Py_ssize_t clone, s, n = normal.n
    cdef double gap
    for clone in range(normal.n_clones):
        tilt(normal, clone)
        for s in range(n):
            gap = normal.spare[2 * n + s] / normal.spare[s] - normal.means[clone * n + s]
            if not gap * gap < 4 * cell(normal, clone, clone)[s]:
                return False
    return True


cdef double propagate(const Normal* normal, const int64_t* peaks, double bar) except? -1 nogil:
    cdef Py_ssize_t cluster, clone, s, iteration, peak, last = normal.n_points - 1, work = 0
    cdef double total
    cdef bint done
    for s in range(normal.n_clones * normal.n):
        normal.site_shifts[s], normal.site_precisions[s] = 4.0 / normal.n_clones, 4
    memset(normal.parabolas, 0, 3 * normal.n_clusters * normal.n * sizeof(double))
    for cluster in range(normal.n_clusters):
        for s in range(normal.n):
            peak = peaks[cluster * normal.n + s]
            fit_parabola(normal, cluster, s, max(peak - 2, 0), min(peak + 2, last), 1)
    for iteration in range(MOST):
        invert_sites(normal)
        find_means(normal)
        done = iteration >= ENOUGH and is_settled(normal)
        if done or iteration % 2:
            total = score(normal)
            if done:
                return total
            if total < bar - (FIRST_HOPE if iteration == 1 else LATER_HOPE):
                break
        for clone in range(normal.n_clones):
            update_site(normal, clone, DAMPING if iteration else 1)
        for cluster in range(normal.n_clusters * (iteration < ENOUGH - 2)):
            update_parabola(normal, cluster)
        poll(&work, normal.n * normal.n_clones ** 3)
    return -INFINITY


def log_evidence(profiles, peaks, grid, patterns, levels, shapes, tables, double bar):
    """Return the log evidence, the clones' mean weights as (n_samples, n_clones), and levels.

    `profiles` lists each cluster's log likelihood in each sample at the cell fractions `grid`,
    whose square roots are sines of evenly spaced angles; `peaks` are the places of their maxima.
    Each clone's concentration is averaged over `shapes`, and its level is the best one's place.
    The result is -inf if the iterations do not settle, or show early that it is below `bar`.
    One iteration costs n_samples * n_clones^3.
    """
    cdef Normal normal
    cdef list held = []
    cdef Py_ssize_t cluster, n = len(profiles[0]), size = patterns.shape[1]
    if not len(patterns) == len(profiles) <= BITS or len(levels) != size:
        raise ValueError("The genotypes do not fit the clusters and clones.")
    normal.n_clusters, normal.n_clones, normal.n = len(patterns), size, n
    normal.n_points, normal.n_levels, normal.n_rows = len(grid), len(shapes), tables.shape[1]
    for cluster in range(normal.n_clusters):
        normal.profiles[cluster] = <double*> pin(held, profiles[cluster], float)
    means, levels = np.empty((size, n)), np.array(levels, np.int64)
    normal.means = <double*> pin(held, means, float)
    normal.levels = <int64_t*> pin(held, levels, np.int64)
    normal.patterns = <uint8_t*> pin(held, patterns, np.uint8)
    normal.grid = <double*> pin(held, grid, float)
    normal.shapes = <double*> pin(held, shapes, float)
    normal.tables = <double*> pin(held, tables, float)
    normal.covariance = reserve(held, size * (size + 1) // 2 * n)
    normal.by_level = reserve(held, size * normal.n_levels)
    normal.site_precisions = reserve(held, (3 * size + 6 + 3 * normal.n_clusters) * n)
    normal.site_shifts = normal.site_precisions + size * n
    normal.column = normal.site_shifts + size * n
    normal.log_determinants = normal.column + size * n
    normal.spare = normal.log_determinants + n
    normal.parabolas = normal.spare + 5 * n
    cdef const int64_t* starts = <int64_t*> pin(held, peaks, np.int64)
    cdef double total
    with nogil:
        total = propagate(&normal, starts, bar)
    return total, means.T, levels


def patterns_log_prior(
    const uint8_t[:, ::1] patterns, const double[::1] size_log_prior, double conflict_penalty
):
    """Return the patterns' log prior. `size_log_prior[n]` is that of one pattern with n ones."""
    cdef uint64_t[BITS] rows
    cdef Py_ssize_t n_clusters = patterns.shape[0], cluster, clone
    if n_clusters > BITS or patterns.shape[1] >= BITS:
        raise ValueError("There are too many clusters or clones.")
    for cluster in range(n_clusters):
        rows[cluster] = 0
        for clone in range(patterns.shape[1]):
            rows[cluster] |= <uint64_t> patterns[cluster, clone] << clone
    return rows_log_prior(rows, n_clusters, &size_log_prior[0], conflict_penalty)
