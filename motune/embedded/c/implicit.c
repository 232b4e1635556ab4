/* ---- Outputs that are given implicitly ----
 *
 *     r(w, k) = 0,  y = h(w, k)   gives   dy/dk = H_k - H_w inv(R_w) R_k,
 *
 * with w found by damped Newton steps. This serves the model's step from one sample to the next, and its sensors.
 */

INLINE int width_of(const implicit *f) { return f->unknowns + 1 + f->slopes; }

/* Returns the squared residual. */
static double linearize_implicit(const implicit *f, const double *unknown, const double *known, mpc_scratch *w)
{
    double sum = 0;
    f->linearized(unknown, known, w->jacobian);
    scatter(&f->jacobian, w->jacobian, f->unknowns + f->outputs, width_of(f), w->matrix);
    EACH(i, f->unknowns) sum += casadi_sq(w->matrix[i * width_of(f) + f->unknowns]);
    return sum;
}

/* Returns a row for each output, `width_of` apart: its value and then its slopes. NULL where there is no solution.
 * The unknowns are left in the scratch space's `gradient`. */
static const double *evaluated(const implicit *f, const double *known, mpc_scratch *w)
{
    const int n = f->unknowns, width = width_of(f);
    double *unknown = w->gradient, *step = w->multipliers;
    f->guess(known, unknown);
    double size = linearize_implicit(f, unknown, known, w);
    EACH(number, MPC_NEWTON_STEPS) {
        int small = 1;
        if (!eliminate(n, n + f->outputs, width, w->matrix)) return NULL;
        EACH(i, n) {
            step[i] = -w->matrix[i * width + n];
            small &= fabs(step[i]) <= 1e-10 * (1 + fabs(unknown[i]));
        }
        add(n, 1, step, unknown);
        if (small) {
            EACH(i, f->outputs) if (!all_finite(1 + f->slopes, w->matrix + (n + i) * width + n)) return NULL;
            return w->matrix + n * width + n;
        }
        const double bar = larger(size, 1e-18);
        for (double length = 1; !((size = linearize_implicit(f, unknown, known, w)) < bar) && length > 5e-4;)
            add(n, -(length /= 2), step, unknown);
    }
    return NULL;
}
