/* The benchmark grid as one would write it in C: OpenMP threads, and libm's vector functions. */
#include <math.h>

#define NEWTON_STEPS 4 /* the fewest that converge everywhere on this grid */

struct llv { double present, absent, spread_present, spread_absent; };

/* A channel that holds `share` of the shots, and whose click probability is p0 + q0 * excess. */
static inline struct llv channel(double share, double excess, double odds) {
    const double q0 = 1 / (1 + odds), p0 = odds * q0, rise = q0 * excess;
    const double on_click = log1p(excess / odds), on_dark = log1p(-excess);
    const double step = on_click - on_dark, absent = share * (p0 * on_click + q0 * on_dark);
    const double square = share * step * step;
    return (struct llv){absent + share * step * rise, absent, square * (p0 + rise) * (q0 - rise),
                        square * p0 * q0};
}

static inline struct llv sum(struct llv a, struct llv b) {
    return (struct llv){a.present + b.present, a.absent + b.absent,
                        a.spread_present + b.spread_present, a.spread_absent + b.spread_absent};
}

static inline double threshold(struct llv m, double phi, double erfinv_phi) {
    const double a = m.present / sqrt(2 * m.spread_present), b = -m.absent / sqrt(2 * m.spread_absent);
    double root = 2 * erfinv_phi / (a + b);
#pragma GCC unroll 8
    for (int n = 0; n < NEWTON_STEPS; n++) {
        const double x = a * root, y = b * root;
        root += (2 * phi - erf(x) - erf(y)) / (M_2_SQRTPI * (a * exp(-x * x) + b * exp(-y * y)));
    }
    return root * root;
}

/* Three axes of one length, in; shots_qi, shots_ci and advantage, out. */
void grid(long size, const double *axes, double eta, double stray, double phi, double erfinv_phi,
          double *restrict qi, double *restrict ci, double *restrict ratio) {
#pragma omp parallel for
    for (long row = 0; row < size * size; row++) {
        const double n = axes[row / size], odds = axes[size + row % size], *xi = axes + 2 * size;
        const double load = stray + eta * n, heralds = load / (1 + load);
        const double n_quiet = n * (1 + stray - eta) / (1 + load), boost = eta * n * (1 + n) / load;
        const double scale = eta / (1 + odds);
#pragma omp simd
        for (long k = 0; k < size; k++) {
            const double a = scale * xi[k], dark = 1 / (1 + a * n), dark_quiet = 1 / (1 + a * n_quiet);
            const double quiet = a * n_quiet * dark_quiet;
            const struct llv hit = channel(heralds, quiet + a * boost * dark * dark_quiet, odds);
            const struct llv pairs = sum(hit, channel(1 - heralds, quiet, odds));
            const struct llv beam = channel(1, a * n * dark, odds);
            const double q = threshold(pairs, phi, erfinv_phi), c = threshold(beam, phi, erfinv_phi);
            qi[row * size + k] = q;
            ci[row * size + k] = c;
            ratio[row * size + k] = c / q;
        }
    }
}
