/* ---- The Kalman filter, extended or with a constant gain ----
 *
 *     K = P C' inv(C P C' + I),   x <- x + K (y - h(x)),   P <- (I - K C) P (I - K C)' + K K',   P <- A P A' + Q
 *
 * in units of each estimate's scale and each reading's noise. The row of C of a missing reading is zero.
 * Simon, Optimal State Estimation (2006), chapters 5, 7 and 13.
 */

enum { NE = MPC_ESTIMATES, NY = MPC_MEASUREMENTS };

/* Leaves K' in `gain`, and updates the covariance p. */
static int weigh_readings(const double *c, double *p, double *gain, double *work)
{
    double *system = work, *kept = system + NY * (NY + NE), *half = kept + NE * NE;
    EACH(i, NY) EACH(j, NY + NE) system[i * (NY + NE) + j] = i == j;
    add_product(NY, NE, NE, 1, rows_of(c, NE), rows_of(p, NE), system + NY, NY + NE);
    EACH(i, NY) EACH(j, NY) system[i * (NY + NE) + j] += dot(NE, system + i * (NY + NE) + NY, c + j * NE);
    if (!eliminate(NY, NY, NY + NE, system) || !all_finite(NY * (NY + NE), system)) return 0;
    EACH(i, NY) copy(NE, system + i * (NY + NE) + NY, gain + i * NE);
    EACH(i, NE) EACH(j, NE) kept[i * NE + j] = i == j;
    add_product(NE, NY, NE, -1, columns_of(gain, NE), rows_of(c, NE), kept, NE);
    clear(NE * NE, half), add_product(NE, NE, NE, 1, rows_of(kept, NE), rows_of(p, NE), half, NE);
    EACH(i, NE) EACH(j, i + 1) p[i * NE + j] = p[j * NE + i] = dot(NE, half + i * NE, kept + j * NE);
    add_product(NE, NY, NE, 1, columns_of(gain, NE), rows_of(gain, NE), p, NE);
    return 1;
}

#if CONSTANT_GAIN
static void start_estimator(mpc_state *m)
{
    copy(NY * NE, STEADY_GAIN, m->inner.gain);
    EACH(i, NY) m->inner.in_gain[i] = 1;
}

static void spread(mpc_state *m, const double *transition) { (void)m, (void)transition; }

/* The steady gain of the sensors that are left. If they leave a mode hidden, that after 512 samples. */
static int find_gain(mpc_state *m, const double *sensors, const int *read)
{
    enum { BOTH = NE + NY };
    mpc_inner *in = &m->inner;
    double *c = in->work, *system = c + NY * NE, *cost = system + NE * BOTH, *work = cost + BOTH * BOTH;
    int same = 1;
    (void)sensors;
    EACH(i, NY) same &= in->in_gain[i] == read[i];
    if (same) return 1;
    EACH(i, NY) EACH(j, NE) system[j * BOTH + NE + i] = c[i * NE + j] = read[i] * STEADY_C[i * NE + j];
    EACH(i, NE) EACH(j, NE) system[j * BOTH + i] = STEADY_A[i * NE + j];
    for (int hidden = 0, settled = 0; hidden < 2 && !settled; hidden++) {
        EACH(i, BOTH) EACH(j, BOTH) cost[i * BOTH + j] = i != j ? 0 : i < NE ? PROCESS_VARIANCE[i] : 1;
        EACH(i, NE) EACH(j, NE) in->covariance[i * NE + j] = i != j ? 0 : PROCESS_VARIANCE[i] + (hidden ? 0 : 1e-6);
        settled = solve_riccati(NE, NY, system, cost, in->covariance, hidden ? 9 : 30, work);
    }
    if (!weigh_readings(c, in->covariance, in->gain, work)) return 0;
    EACH(i, NY) in->in_gain[i] = read[i];
    return 1;
}
#else
static void start_estimator(mpc_state *m) { EACH(i, NE) m->inner.covariance[i * (NE + 1)] = INITIAL_VARIANCE[i]; }

static void spread(mpc_state *m, const double *transition)
{
    double *p = m->inner.covariance, *a = m->inner.work, *half = a + NE * NE;
    if (transition) {
        EACH(i, NE) EACH(j, NE) a[i * NE + j] = transition[i * width_of(&TRANSITION) + 1 + j] * SCALE[j] / SCALE[i];
        clear(NE * NE, half), add_product(NE, NE, NE, 1, rows_of(a, NE), rows_of(p, NE), half, NE);
        EACH(i, NE) EACH(j, i + 1) p[i * NE + j] = p[j * NE + i] = dot(NE, half + i * NE, a + j * NE);
    }
    EACH(i, NE) p[i * (NE + 1)] += PROCESS_VARIANCE[i];
}

static int find_gain(mpc_state *m, const double *sensors, const int *read)
{
    double *c = m->inner.work;
    EACH(i, NY) EACH(j, NE) c[i * NE + j] = read[i] * sensors[i * width_of(&SENSORS) + 1 + j] * SCALE[j] / NOISE[i];
    return weigh_readings(c, m->inner.covariance, m->inner.gain, c + NY * NE);
}
#endif

/* `before` holds the model's arguments over the last sample, if there was one. */
static int estimate(mpc_state *m, const double *y, const int *read, const double *before)
{
    mpc_inner *in = &m->inner;
    const double *rows = before ? evaluated(&TRANSITION, before, &in->scratch) : NULL;
    const int status = before && !rows ? MPC_NO_ESTIMATE : 0;
    if (rows) EACH(i, NE) m->estimate[i] = rows[i * width_of(&TRANSITION)];
    if (before) spread(m, rows);
    rows = evaluated(&SENSORS, present(m), &in->scratch);
    if (!rows || !find_gain(m, rows, read)) return MPC_NO_ESTIMATE;
    double *mean = in->work;
    clear(NE, mean);
    EACH(i, NY) if (read[i]) add(NE, (y[i] - rows[i * width_of(&SENSORS)]) / NOISE[i], in->gain + i * NE, mean);
    EACH(i, NE) mean[i] = m->estimate[i] + SCALE[i] * mean[i];
    if (!all_finite(NE, mean)) return MPC_NO_ESTIMATE;
    copy(NE, mean, m->estimate);
    return status;
}
