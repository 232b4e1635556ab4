/* ---- The plant over one interval ----
 *
 *     dy/ds = f(y, z),  0 = g(y, z),  for s from 0 to 1
 *
 * by Dormand and Prince's pair with control of the step: Hairer, Norsett and Wanner, Solving Ordinary Differential
 * Equations I, 2nd edition (1993), section II.4. Each evaluation finds z by Newton's method from the last.
 */

static int rate(const double *y, double *z, const double *data, double *slope)
{
    double system[ALGEBRAICS * (ALGEBRAICS + 1) + 1];
    for (int number = 0, small = !ALGEBRAICS; !small; number++) {
        balance(y, z, data, system);
        if (number == 12 || !eliminate(ALGEBRAICS, ALGEBRAICS, ALGEBRAICS + 1, system)) return 0;
        small = 1;
        EACH(i, ALGEBRAICS) {
            const double step = system[i * (ALGEBRAICS + 1) + ALGEBRAICS];
            z[i] -= step, small &= fabs(step) <= 1e-8 * (1 + fabs(z[i]));
        }
    }
    rates(y, z, data, slope);
    return all_finite(SIZE, slope);
}

/* Returns the error as a share of what is allowed. */
static double attempt(double h, const double *y, double *next, double *z, const double *data, double (*slopes)[SIZE])
{
    double error = 0;
    EACH(stage, 6) {
        copy(SIZE, y, next);
        EACH(j, stage + 1) add(SIZE, h * TABLEAU[stage * (stage + 1) / 2 + j], slopes[j], next);
        if (!rate(next, z, data, slopes[stage + 1])) return INFINITY;
    }
    EACH(i, SIZE) {
        double sum = 0;
        EACH(j, 7) sum += ERROR_WEIGHTS[j] * slopes[j][i];
        error = larger(error, fabs(h * sum) / (TOLERANCE * (0.01 + fabs(next[i]))));
    }
    return error;
}

/* `given` holds y, z and the data. `found` gets y and z at each reported point. Returns 0 if the plant is too stiff. */
static int integrate(const double *given, double *found)
{
    const double *data = given + SIZE + ALGEBRAICS;
    double now[SIZE + ALGEBRAICS], next[SIZE + ALGEBRAICS], slopes[7][SIZE], h = 1.0 / SAMPLES;
    int steps = 0;
    copy(SIZE + ALGEBRAICS, given, now);
    if (!rate(now, now + SIZE, data, slopes[0])) return 0;
    EACH(point, SAMPLES) {
        for (double left = 1.0 / SAMPLES; left > 0;) {
            const double length = h > 0.99 * left ? left : h;
            if (++steps > MOST_STEPS) return 0;
            copy(ALGEBRAICS, now + SIZE, next + SIZE);
            const double error = attempt(length, now, next, next + SIZE, data, slopes);
            h = length * clipped(0.9 * pow(error + 1e-9, -0.2), 0.2, 5);
            if (error <= 1) left -= length, copy(SIZE + ALGEBRAICS, next, now), copy(SIZE, slopes[6], slopes[0]);
        }
        copy(SIZE + ALGEBRAICS, now, found + point * (SIZE + ALGEBRAICS));
    }
    return 1;
}

void integrate_each(int count, const double *given, double *found, unsigned char *done)
{
    EACH(k, count) done[k] = (unsigned char)integrate(given + k * (SIZE + ALGEBRAICS + DATA), found + k * SAMPLES * (SIZE + ALGEBRAICS));
}
