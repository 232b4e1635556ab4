/* ---- The plan over the horizon, and the supervisor that gives way where there is none ----
 *
 * Level 0 holds every constraint and no reserve input. Each further level enables reserves or releases constraints.
 */

static solver planner(mpc_state *m, int level)
{
    mpc_inner *in = &m->inner;
    return (solver){LEVELS + level, in->weights, in->values, in->store, in->multiplier, in->room, in->excess, in->rough,
                    &in->scratch, in->any_stuck ? in->stuck : NULL, STATES};
}

/* The same plan one interval later, with its last interval repeated. */
static void shift(mpc_inner *in)
{
    EACH(i, VARIABLES) in->kept[i] = (float)(in->values[i] = in->values[SHIFTED[i]]);
    EACH(i, (MPC_INTERVALS - 1) * STAGE_SIDES) in->multiplier[i] = in->multiplier[i + STAGE_SIDES];
}

static void restore(mpc_inner *in) { EACH(i, VARIABLES) in->values[i] = in->kept[i]; }

/* Everything held at the start; slightly off, since a symmetric plant at rest is a stationary point. */
static void hold(mpc_state *m)
{
    double *values = m->inner.values;
    clear(VARIABLES, values);
    EACH(k, MOVES) EACH(j, MPC_INPUTS) values[k * MPC_INPUTS + j] = earlier_input(m, j, 1) / INPUT_SCALE[j] + 1e-3;
    EACH(k, MPC_INTERVALS) EACH(i, INNER) {
        const int j = VARIABLE_OF_INNER[i];
        values[MOVES * MPC_INPUTS + k * INNER + i] = j < STATES ? values[AT_STATE + j] : FIRST_ALGEBRAICS[j - STATES];
    }
}

/* A reserve input that this level does not use goes back as fast as its move limit lets it. A stuck one stays. */
static void hold_reserves(mpc_state *m, int level)
{
    EACH(j, MPC_INPUTS) if (RESERVE_LEVEL[j] > level) EACH(k, MOVES) {
        const double previous = earlier_input(m, j, 1), reach = 0.999 * MAX_MOVE[j] * (k + 1);
        m->inner.values[k * MPC_INPUTS + j] = clipped(RESERVE_VALUE[j], previous - reach, previous + reach) / INPUT_SCALE[j];
    }
    EACH(j, MPC_INPUTS) if (!isnan(m->inner.stuck[j])) EACH(k, MOVES) m->inner.values[k * MPC_INPUTS + j] = m->inner.stuck[j] / INPUT_SCALE[j];
}

static int pose(mpc_state *m)
{
    mpc_inner *in = &m->inner;
    const double *rows = DELAYED ? evaluated(&TRANSITION, present(m), &in->scratch) : m->estimate;
    if (!rows) return MPC_NO_ESTIMATE;
    EACH(i, STATES) in->values[AT_STATE + i] = rows[i * (DELAYED ? width_of(&TRANSITION) : 1)] / STATE_SCALE[i];
    EACH(k, PLAN_DEPTH) EACH(j, MPC_INPUTS) in->values[AT_PAST + k * MPC_INPUTS + j] = earlier_input(m, j, PLAN_DEPTH - k) / INPUT_SCALE[j];
    EACH(j, MPC_INPUTS) if (!isnan(in->stuck[j])) in->values[AT_PAST + (PLAN_DEPTH - 1) * MPC_INPUTS + j] = in->stuck[j] / INPUT_SCALE[j];
    EACH(i, SITUATION - MPC_SETPOINTS) EACH(k, PARAMETER_COUNT[i]) in->values[PARAMETER_AT[i] + k] = situation(m, k, MPC_SETPOINTS + i);
#if AIMED
    if (in->reweighed) forget_targets(m);
    if (!find_target(m, 0) || !find_target(m, 1)) return MPC_NO_TARGET;
    EACH(i, TRACKED) EACH(k, TRACKED_COUNT[i]) in->values[TRACKED_AT[i] + k] = aimed_at(m, k, i);
#else
    EACH(i, TRACKED) EACH(k, TRACKED_COUNT[i]) in->values[TRACKED_AT[i] + k] = situation(m, k, SETPOINT_OF_TRACKED[i]);
#endif
#if TERMINAL
    const solver z = planner(m, 0);
    if (!set_terminal_cost(m, &z)) return MPC_NO_TERMINAL_COST;
#endif
    return 0;
}

/* Also notes the plan's weighted cost, which leaves out the price of soft constraints. */
static int is_defined(mpc_state *m, const solver *z)
{
    double *price = m->inner.weights + MPC_WEIGHTS + 1;
    *price = 0;
    const figures found = measured(z);
    *price = VIOLATION_PRICE;
    m->cost = found.cost * m->inner.cost_size;
    return isfinite(found.cost);
}

/* The cost may have a pole where everything is held. */
static void make_feasible(solver z)
{
    static const double none[MPC_WEIGHTS + 2] = {0};
    z.weights = none;
    converge(&z, 0, 1);
}

/* A limit that could not be met at the last sample either gets no second start. */
static int solve_level(mpc_state *m, int level)
{
    mpc_inner *in = &m->inner;
    const solver z = planner(m, level);
    const int warm = in->planned && in->solved_level == level && !in->reweighed;
    int status = MPC_NOT_SOLVED;
    in->solved_level = -1;
    if (!warm) clear(z.program->sides, z.multiplier);
    if (level) restore(in);
    hold_reserves(m, level);
    if (REAL_TIME && in->planned && !in->reweighed) {
        if (iterate_once(&z, warm) == MPC_SOLVED && is_defined(m, &z)) return MPC_SOLVED;
        restore(in), hold_reserves(m, level);
    }
    if (in->started) status = converge(&z, warm && !REAL_TIME, 1);
    for (int start = 0; start < 2 && status != MPC_SOLVED; start++) {
        if (status == MPC_INFEASIBLE && (z.program->quadratic || start || level < m->level || in->next > 1)) break;
        hold(m), hold_reserves(m, level);
        if (start) make_feasible(z);
        const int again = converge(&z, 0, 1);
        status = again == MPC_NOT_SOLVED ? status : again;
    }
    return status == MPC_SOLVED && !is_defined(m, &z) ? MPC_NOT_SOLVED : status;
}

/* The stored plan is a start only for the state that it was made for. */
static void load_first_plan(mpc_inner *in)
{
    in->started = 1;
    EACH(i, STATES) in->started &= fabs(in->values[AT_STATE + i] - FIRST_ESTIMATE[i] / STATE_SCALE[i]) < 0.05;
    EACH(i, STORED_VARIABLES) in->kept[i] = FIRST_PLAN[i];
    restore(in);
}

/* Where there is no new plan, the last good one is followed. */
static int decide(mpc_state *m, double *u)
{
    mpc_inner *in = &m->inner;
    int level = 0;
    if (in->planned) shift(in);
    int status = pose(m);
    if (STORED_VARIABLES && !in->planned && !status) load_first_plan(in);
    if (!status) while ((status = solve_level(m, level)) != MPC_SOLVED && level + 1 < LEVEL_COUNT) level++;
    if (status) {
        restore(in), m->cost = NAN;
    } else {
        in->planned = in->started = 1, in->reweighed = in->next = 0, m->level = in->solved_level = level;
        EACH(k, MOVES) EACH(j, MPC_INPUTS) in->remaining[k * MPC_INPUTS + j] = in->values[k * MPC_INPUTS + j] * INPUT_SCALE[j];
    }
    const int follows = in->planned && in->next < MPC_INTERVALS;
    EACH(j, MPC_INPUTS) {
        const double previous = earlier_input(m, j, 1);
        const double planned = follows ? in->remaining[MOVE_OF[in->next] * MPC_INPUTS + j] : previous;
        u[j] = clipped(clipped(planned, previous - MAX_MOVE[j], previous + MAX_MOVE[j]), INPUT_MIN[j], INPUT_MAX[j]);
    }
    in->next += follows;
    return status;
}
