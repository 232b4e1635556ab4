/* ---- The target: the steady state that meets the set points, or comes nearest to them ----
 *
 * A report holds its states and inputs, the tracked signals, the outputs and their misses, and the price of those.
 */

enum { AT_TRACKED = STATES + MPC_INPUTS, AT_MISSES = AT_TRACKED + TRACKED + OUTPUTS, AT_DISTANCE = AT_MISSES + OUTPUTS };

static int misses_any(const mpc_target *t) { return !t->found || dot(OUTPUTS, t->report + AT_MISSES, t->report + AT_MISSES) > 0; }

/* From these variables. A set point is given up before a soft constraint: `eased` gives those up too. */
static int solve_target(mpc_state *m, const double *start, const double *multipliers, int eased, mpc_target *found)
{
    mpc_aim *a = &m->inner.aim;
    const solver z = {TARGETS + eased, TARGET_WEIGHTS, a->values, a->store, a->multiplier, a->room, a->excess, a->rough,
                      &m->inner.scratch, m->inner.any_stuck ? m->inner.stuck : NULL, TARGET_INPUTS_AT};
    copy(TARGET_VARIABLES, start, a->values);
    EACH(j, MPC_INPUTS) {
        double *input = a->values + TARGET_INPUTS_AT + j;
        *input = unless_stuck(m, j, RESERVE_LEVEL[j] ? RESERVE_VALUE[j] : *input * INPUT_SCALE[j]) / INPUT_SCALE[j];
    }
    if (multipliers) copy(z.program->sides, multipliers, a->multiplier);
    if (!(found->found = converge(&z, multipliers != NULL, 10) == MPC_SOLVED)) return 0;
    copy(z.program->sides, a->multiplier, found->multipliers);
    copy(TARGET_VARIABLES + TARGET_DATA, a->values, found->variables), target_report(a->values, found->report);
    return 1;
}

/* A point, not at rest, whose outputs are at their set points: short steps of least length from the guess. */
static void reach_setpoints(mpc_state *m, double *point)
{
    enum { WIDE = PINNED_ROWS + 1 };
    double *values = m->inner.aim.values, *slopes = m->inner.work, *normal = slopes + PINNED_ROWS * MODEL_VARIABLES;
    double *errors = normal + PINNED_ROWS * WIDE, *step = errors + PINNED_ROWS;
    copy(TARGET_VARIABLES, TARGET_STARTS, values);
    EACH(j, MODEL_VARIABLES) step[j] = 1e-2;
    EACH(number, 50) {
        double largest = 0;
        EACH(j, MODEL_VARIABLES) largest = larger(largest, fabs(step[j]));
        if (largest < 1e-6) break;
        EACH(j, MODEL_VARIABLES) values[j] = clipped(values[j] + step[j] / larger(2 * largest, 1), TARGET_LOWER[j], TARGET_UPPER[j]);
        target_errors(values, errors, slopes);
        EACH(i, PINNED_ROWS) {
            EACH(j, PINNED_ROWS) normal[i * WIDE + j] = dot(MODEL_VARIABLES, slopes + i * MODEL_VARIABLES, slopes + j * MODEL_VARIABLES);
            normal[i * WIDE + i] += 1e-12, normal[i * WIDE + PINNED_ROWS] = errors[i];
        }
        if (!eliminate(PINNED_ROWS, PINNED_ROWS, WIDE, normal) || !all_finite(PINNED_ROWS * WIDE, normal)) break;
        clear(MODEL_VARIABLES, step);
        EACH(i, PINNED_ROWS) add(MODEL_VARIABLES, -normal[i * WIDE + PINNED_ROWS], slopes + i * MODEL_VARIABLES, step);
    }
    copy(TARGET_VARIABLES, values, point);
}

/* Stays on the branch of the last target, by moving the data from there to here in short steps. */
static void follow_branch(mpc_state *m, mpc_target *found)
{
    enum { STEPS = 16 };
    mpc_aim *a = &m->inner.aim;
    double *data = a->values + TARGET_VARIABLES, *wanted = a->start + TARGET_VARIABLES;
    copy(TARGET_DATA, data, wanted), *found = a->last;
    for (int left = STEPS - 1; left >= 0 && found->found; left--) {
        EACH(i, TARGET_DATA) data[i] = wanted[i] + (a->last.variables[TARGET_VARIABLES + i] - wanted[i]) * left / STEPS;
        solve_target(m, found->variables, found->multipliers, 0, found);
    }
    copy(TARGET_DATA, wanted, data);
}

static void keep_nearer(mpc_target *best, const mpc_target *other)
{
    if (other->found && (!best->found || other->report[AT_DISTANCE] < 0.9 * best->report[AT_DISTANCE])) *best = *other;
}

/* Estimates move the target a little in every sample. A search of other branches each time would be waste. */
static int is_news(const mpc_state *m, const mpc_target *t)
{
    const mpc_aim *a = &m->inner.aim;
    EACH(k, a->searches) {
        int alike = m->inner.sample - a->searched_at[k] < 20;
        EACH(i, OUTPUTS) {
            const double miss = t->found ? t->report[AT_MISSES + i] : 0, known = a->searched[k * OUTPUTS + i];
            alike &= known == 0 ? miss == 0 : fabs(miss - known) < 0.2 * fabs(known);
        }
        if (alike) return 0;
    }
    return 1;
}

/* A set point that was missed may lie on another branch. The first search also starts from scattered points. */
static void search_branches(mpc_state *m, mpc_target *best)
{
    mpc_aim *a = &m->inner.aim;
    mpc_target *other = &a->other;
    if (a->last.found) follow_branch(m, other), keep_nearer(best, other);
    for (int number = 0; number <= (a->searches ? 0 : SCATTERED) && misses_any(best); number++) {
        if (number) copy(TARGET_VARIABLES, TARGET_STARTS + number * TARGET_VARIABLES, a->start);
        else reach_setpoints(m, a->start);
        EACH(eased, TARGET_LEVELS) if (solve_target(m, a->start, NULL, eased, other)) break;
        keep_nearer(best, other);
    }
    a->searched_at[1] = a->searched_at[0], a->searched_at[0] = m->inner.sample;
    EACH(i, OUTPUTS) a->searched[OUTPUTS + i] = a->searched[i], a->searched[i] = best->found ? best->report[AT_MISSES + i] : 0;
    a->searches += a->searches < 2, best->sure = 1;
}

/* Several steady states may meet the same set points. The stored one is that which the tested controller chose. */
static int starts_as_stored(const mpc_state *m, const double *asked)
{
    int same = STORED_TARGET && m->inner.sample == 0;
    EACH(i, MPC_SETPOINTS) same &= asked[i] == FIRST_GIVEN[i];
    return same;
}

/* For the start (0) or the end (1) of the horizon. It is kept while nothing changes. */
static int find_target(mpc_state *m, int end)
{
    mpc_aim *a = &m->inner.aim;
    mpc_target *t = a->ends + end;
    double *asked = a->asked + end * SITUATION, *data = a->values + TARGET_VARIABLES;
    int same = t->found && !m->inner.refitted, shared = end;
    EACH(i, SITUATION) {
        const double value = situation(m, end * MPC_INTERVALS, i);
        same &= asked[i] == value, shared &= a->asked[i] == value, asked[i] = value;
    }
    copy(SITUATION - MPC_SETPOINTS, asked + MPC_SETPOINTS, data), data += SITUATION - MPC_SETPOINTS;
    EACH(i, OUTPUTS) data[i] = asked[SETPOINT_OF_OUTPUT[i]];
    EACH(j, MPC_INPUTS) {
        const double before = a->last.found ? a->last.report[STATES + j] : earlier_input(m, j, 1);
        data[OUTPUTS + j] = SETPOINT_OF_INPUT[j] < 0 ? before : asked[SETPOINT_OF_INPUT[j]];
    }
    if (shared) *t = a->ends[0];
    else if (!same) {
        t->sure = 0;
        EACH(eased, TARGET_LEVELS)
            if ((a->last.found && solve_target(m, a->last.variables, a->last.multipliers, eased, t))
                || (starts_as_stored(m, asked) && solve_target(m, FIRST_TARGET, NULL, eased, t))
                || solve_target(m, TARGET_STARTS, NULL, eased, t)) break;
    }
    if (!t->sure && misses_any(t) && is_news(m, t)) search_branches(m, t);
    if (t->found) a->last = *t;
    return t->found;
}

/* How far an interval is on the way from the first target to the last. */
static double progress(const mpc_state *m, int interval)
{
    const double *first = m->inner.aim.asked, *last = first + SITUATION;
    double sum = 0;
    int count = 0;
    EACH(i, SITUATION) if (first[i] != last[i]) sum += (situation(m, interval, i) - first[i]) / (last[i] - first[i]), count++;
    return count ? sum / count : 0;
}

static double aimed_at(const mpc_state *m, int interval, int tracked)
{
    const double first = m->inner.aim.ends[0].report[AT_TRACKED + tracked];
    return first + progress(m, interval) * (m->inner.aim.ends[1].report[AT_TRACKED + tracked] - first);
}

static void forget_targets(mpc_state *m)
{
    mpc_aim *a = &m->inner.aim;
    a->ends[0].found = a->ends[1].found = a->last.found = a->searches = 0;
}
