/* ---- One sample ---- */

void mpc_init(mpc_state *m)
{
    mpc_inner *in = &m->inner;
    unsigned char *bytes = (unsigned char *)m;
    for (size_t i = 0; i < sizeof *m; i++) bytes[i] = 0;
    copy(MPC_SETPOINTS + MPC_PARAMETERS, FIRST_GIVEN, in->given);
    copy(MPC_SETPOINTS, FIRST_GIVEN, m->setpoints), copy(MPC_PARAMETERS, FIRST_GIVEN + MPC_SETPOINTS, m->parameters);
    copy(MPC_WEIGHTS, FIRST_WEIGHTS, m->weights), copy(MPC_ESTIMATES, FIRST_ESTIMATE, m->estimate);
    copy(MPC_INPUTS, FIRST_INPUT, m->applied), copy(MPC_INPUTS, FIRST_INPUT, in->commanded);
    in->weights[MPC_WEIGHTS] = 1, in->weights[MPC_WEIGHTS + 1] = VIOLATION_PRICE;
    EACH(j, MPC_INPUTS) m->stuck[j] = in->stuck[j] = NAN;
    in->sample = -1, m->cost = NAN;
    accept_weights(m), start_estimator(m);
}

static int accept_applied(mpc_state *m)
{
    const int usable = all_finite(MPC_INPUTS, m->applied);
    copy(MPC_INPUTS, usable ? m->applied : m->inner.commanded, m->inner.acting);
    if (DELAYED) EACH(j, MPC_INPUTS) if (isfinite(m->stuck[j])) m->inner.acting[j] = m->stuck[j];
    return usable ? 0 : MPC_BAD_SETTING;
}

/* On to this sample, under the input that has acted since the last; and then its readings. */
static int observe(mpc_state *m, const double *y)
{
    mpc_inner *in = &m->inner;
    const int first = in->sample < 0;
    int status = first || !DELAYED ? accept_applied(m) : 0, read[MPC_MEASUREMENTS];
    EACH(k, first ? DEPTH : 1) remember(m);
    copy(MPC_ESTIMATES + MPC_INPUTS + KNOWN, present(m), in->before);
    in->sample++, in->scratch.factorizations = 0;
    status |= accept_applied(m) | accept_settings(m);
    EACH(i, MPC_MEASUREMENTS) if (!(read[i] = fabs(y[i]) < LARGEST_READING[i])) status |= MPC_BAD_READING;
    tell(m);
    return status | estimate(m, y, read, first ? NULL : in->before);
}

static int act(mpc_state *m, double *u)
{
    int status = accept_outlook(m);
    status |= decide(m, m->inner.commanded);
    EACH(j, MPC_INPUTS) u[j] = m->inner.commanded[j], m->applied[j] = unless_stuck(m, j, u[j]);
    m->inner.refitted = 0;
    return status;
}

int mpc_step(mpc_state *m, const double *y, double *u)
{
    const int status = observe(m, y);
    return status | act(m, u);
}

int mpc_expect(mpc_state *m, double *y)
{
    mpc_inner *in = &m->inner;
    double *point = in->before, *acting = point + MPC_ESTIMATES;
    const double *rows;
    if (in->sample < 0) {
        copy(MPC_ESTIMATES + MPC_INPUTS + KNOWN, FIRST_POINT, point);
    } else {
        copy(MPC_ESTIMATES + MPC_INPUTS + KNOWN, present(m), point);
        if (!DELAYED) copy(MPC_INPUTS, m->applied, acting);
        if (!(rows = evaluated(&TRANSITION, point, &in->scratch))) return MPC_NO_ESTIMATE;
        EACH(i, MPC_ESTIMATES) point[i] = rows[i * width_of(&TRANSITION)];
        EACH(i, KNOWN) {
            const int newest = SOURCES[i].given == OF_INPUT && SOURCES[i].back == 1;
            acting[MPC_INPUTS + i] = newest ? acting[SOURCES[i].past] : known_at(m, SOURCES + i, 1, 0);
        }
        copy(MPC_INPUTS, m->applied, acting);
    }
    if (!(rows = evaluated(&SENSORS, point, &in->scratch))) return MPC_NO_ESTIMATE;
    EACH(i, MPC_MEASUREMENTS) y[i] = rows[i * width_of(&SENSORS)];
    return 0;
}
