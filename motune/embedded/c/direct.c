/* ---- The estimator takes the readings as they are ----
 *
 * A state's reading replaces the state, and its bias takes the difference. An output's disturbance takes the
 * difference from the model. Whatever is not read follows the model.
 */

static void start_estimator(mpc_state *m) { (void)m; }

/* `before` holds the model's arguments over the last sample, if there was one. */
static int estimate(mpc_state *m, const double *y, const int *read, const double *before)
{
    mpc_scratch *w = &m->inner.scratch;
    const double *rows = NULL;
    int replaced = 0, offsets = 0, failed = 0;
    EACH(i, MPC_MEASUREMENTS) replaced += read[i] && STATE_OF[i] >= 0, offsets |= OFFSET_OF[i] >= 0;
    if (before && replaced < MPC_ESTIMATES) {
        failed = !(rows = evaluated(&TRANSITION, before, w));
        if (rows) EACH(i, MPC_ESTIMATES) m->estimate[i] = rows[i * width_of(&TRANSITION)];
    }
    if (offsets && !failed) failed = !(rows = evaluated(&SENSORS, present(m), w));
    EACH(i, MPC_MEASUREMENTS) if (read[i]) {
        if (BIAS_OF[i] >= 0 && before) m->estimate[BIAS_OF[i]] += y[i] - m->estimate[STATE_OF[i]];
        if (STATE_OF[i] >= 0) m->estimate[STATE_OF[i]] = y[i];
        if (OFFSET_OF[i] >= 0 && !failed) m->estimate[OFFSET_OF[i]] += y[i] - rows[i * width_of(&SENSORS)];
    }
    return failed ? MPC_NO_ESTIMATE : 0;
}
