/* ---- What the controller is given, and what it remembers of that ---- */

static int accept_weights(mpc_state *m)
{
    mpc_inner *in = &m->inner;
    const double size = dot(MPC_WEIGHTS, m->weights, COST_SIZES);
    int usable = isfinite(size) && size > 0;
    EACH(i, MPC_WEIGHTS) usable &= m->weights[i] >= 0;
    if (!usable) return MPC_BAD_SETTING;
    EACH(i, MPC_WEIGHTS) {
        if (in->weights[i] != m->weights[i] / size) in->reweighed = 1;
        in->weights[i] = m->weights[i] / size;
    }
    in->cost_size = size;
    return 0;
}

/* A setting that cannot be used leaves the last usable one in force. */
static int accept_settings(mpc_state *m)
{
    mpc_inner *in = &m->inner;
    int status = accept_weights(m);
    EACH(i, MPC_SETPOINTS + MPC_PARAMETERS) {
        const double value = i < MPC_SETPOINTS ? m->setpoints[i] : m->parameters[i - MPC_SETPOINTS];
        if (isfinite(value)) in->given[i] = value;
        else status = MPC_BAD_SETTING;
    }
    return status;
}

static int accept_outlook(mpc_state *m)
{
    mpc_inner *in = &m->inner;
    int status = 0;
    in->any_stuck = 0;
    EACH(j, MPC_INPUTS) {
        const double value = isinf(m->stuck[j]) ? in->stuck[j] : m->stuck[j];
        if (isinf(m->stuck[j])) status = MPC_BAD_SETTING;
        if (!(value == in->stuck[j] || (isnan(value) && isnan(in->stuck[j])))) in->refitted = 1;
        in->stuck[j] = value, in->any_stuck |= !isnan(value);
    }
    EACH(i, MPC_PREVIEWS) {
        const int length = m->preview_length[i];
        const int usable = length >= 0 && length <= MPC_PREVIEW_LENGTH && all_finite(length, m->preview[i]);
        in->preview_length[i] = usable ? length : 0, m->preview_length[i] = 0;
        if (!usable) status = MPC_BAD_SETTING;
    }
    return status;
}

/* A set point or parameter, `row` samples from now. */
static double given_at(const mpc_state *m, int given, int row, int previewed)
{
    const int i = PREVIEW_OF[given], length = previewed && i >= 0 ? m->inner.preview_length[i] : 0;
    return length ? m->preview[i][row < length ? row : length - 1] : m->inner.given[given];
}

static double known_at(const mpc_state *m, const source *s, int row, int previewed)
{
    if (row < s->back) return m->inner.past[(DEPTH + row - s->back) * REMEMBERED + s->past];
    if (s->given >= 0) return given_at(m, s->given, row - s->back, previewed);
    return s->given == OF_INPUT ? m->inner.acting[s->past] : s->given == OF_SAMPLE ? m->inner.sample + row : 0;
}

/* The model's arguments now: the estimate, the input in force, and what it is told. */
static double *present(mpc_state *m)
{
    double *point = m->inner.point;
    copy(MPC_ESTIMATES, m->estimate, point), copy(MPC_INPUTS, m->inner.acting, point + MPC_ESTIMATES);
    return point;
}

static void tell(mpc_state *m)
{
    EACH(i, KNOWN) m->inner.point[MPC_ESTIMATES + MPC_INPUTS + i] = known_at(m, SOURCES + i, 0, 0);
}

/* Of one interval of the plan: the set points, what is known, and the estimated parameters. */
static double situation(const mpc_state *m, int interval, int column)
{
    const int known = column - MPC_SETPOINTS;
    if (known < 0) return given_at(m, column, DELAYED + interval, 1);
    if (MPC_ESTIMATES > STATES && known >= KNOWN) return m->estimate[STATES + known - KNOWN];
    if (!KNOWN) return 0;
    return SOURCES[known].given == OF_INPUT ? 0 : known_at(m, SOURCES + known, DELAYED + interval, 1);
}

/* The input `back` samples before the plan's first. */
static double earlier_input(const mpc_state *m, int input, int back)
{
    return DELAYED && back == 1 ? m->inner.acting[input] : m->inner.past[(DEPTH + DELAYED - back) * REMEMBERED + input];
}

static double unless_stuck(const mpc_state *m, int input, double value) { return isnan(m->inner.stuck[input]) ? value : m->inner.stuck[input]; }

/* The input in force and the present parameters join the past. */
static void remember(mpc_state *m)
{
    double *past = m->inner.past, *newest = past + (DEPTH - 1) * REMEMBERED;
    EACH(i, (DEPTH - 1) * REMEMBERED) past[i] = past[i + REMEMBERED];
    copy(MPC_INPUTS, m->inner.acting, newest);
    EACH(i, KNOWN) if (SOURCES[i].given >= 0 && SOURCES[i].back) newest[SOURCES[i].past] = m->inner.given[SOURCES[i].given];
}
