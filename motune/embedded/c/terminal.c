/* ---- The terminal cost: that of the linear-quadratic regulator at the target ----
 *
 * Its state d is (x, the previous input, the inputs under way), scaled. The interval's own cost and dynamics are
 * condensed as one more node, REGULATED, whose step is (1, d, u).
 */

enum { REGULATOR_WIDTH = TERMINAL + MPC_INPUTS };

/* Gathers the last interval's local values at (d, u) = `at`, and returns the model's step from there, or NULL. */
static const double *gather_at(mpc_state *m, const solver *z, const double *at)
{
    const element *el = REGULATED.element;
    mpc_scratch *w = z->scratch;
    double *point = m->inner.before, *known = point + MPC_ESTIMATES + MPC_INPUTS;
    gather(el, z, z->program->nodes + MPC_INTERVALS - 1);
    EACH(i, el->outer) w->local[i] = REGULATED.place[i] ? at[REGULATED.place[i] - 1] : 0;
    EACH(i, MPC_ESTIMATES) point[i] = i < STATES ? at[i] * STATE_SCALE[i] : m->estimate[i];
    EACH(j, MPC_INPUTS) point[MPC_ESTIMATES + j] = at[TERMINAL + j] * INPUT_SCALE[j];
    EACH(i, KNOWN) {
        const int tap = TAP_PLACE[i];
        known[i] = tap < 0 ? situation(m, MPC_INTERVALS - 1, MPC_SETPOINTS + i) : at[tap] * INPUT_SCALE[SOURCES[i].past];
    }
    const double *rows = evaluated(&TRANSITION, point, w);
    if (rows) copy(el->inner, w->gradient, w->local + el->outer);
    return rows;
}

static int set_terminal_cost(mpc_state *m, const solver *z)
{
    enum { N = TERMINAL, BOTH = REGULATOR_WIDTH };
    mpc_inner *in = &m->inner;
    mpc_scratch *w = z->scratch;
    double *centre = in->values + AT_CENTRE, *p = in->values + AT_MATRIX, *gain = in->regulator;
    double *system = in->work, *cost = system + N * BOTH, *at = cost + BOTH * BOTH, *work = at + BOTH, size = 0;
    int same = in->regulated && !in->reweighed && !in->refitted;
    EACH(i, SITUATION) same &= in->regulated_for[i] == in->aim.asked[SITUATION + i];
    EACH(i, BOTH) {
        const int j = INPUT_OF_PLACE[i];
        at[i] = j < 0 ? in->aim.ends[1].report[i] / STATE_SCALE[i] : in->aim.ends[1].report[STATES + j] / INPUT_SCALE[j];
        same &= i >= N || centre[i] == at[i];
    }
    if (same) return 1;

    const view v = laid_over(&REGULATED, work, in->regulated_rough);
    in->regulated = 0, copy(N, at, centre), copy(SITUATION, in->aim.asked + SITUATION, in->regulated_for);
    if (!gather_at(m, z, at)) return 0;
    REGULATED.element->slopes(w->local, z->weights, w->jacobian, w->gradient, w->hessian);
    if (!condense(&REGULATED, w, v, GAUSS_NEWTON)) return 0;
    EACH(i, BOTH) EACH(j, i + 1) size = larger(size, fabs(v.model[triangle(1 + i) + 1 + j]));
    size += size == 0;
    EACH(i, BOTH) EACH(j, i + 1) cost[i * BOTH + j] = cost[j * BOTH + i] = v.model[triangle(1 + i) + 1 + j] / size + 1e-12 * (i == j);
    EACH(i, N) EACH(j, BOTH) {
        const int next = REGULATED.next[i];
        system[i * BOTH + j] = next < 0 ? 1 + j == -next : entry(v, next, 1 + j);
    }
    EACH(j, MPC_INPUTS) if (RESERVE_LEVEL[j] || !isnan(in->stuck[j])) {
        EACH(i, N) system[i * BOTH + N + j] = 0;
        EACH(i, BOTH) cost[i * BOTH + N + j] = cost[(N + j) * BOTH + i] = i == N + j;
    }
    EACH(i, N) EACH(j, N) p[i * N + j] = i == j;
    if (!solve_riccati(N, MPC_INPUTS, system, cost, p, 60, work)) return 0;

    /* `cost` now holds the first P's part; the rest gives the law u = -gain d. */
    EACH(i, N) p[i * (N + 1)] -= 1;
    clear(N * BOTH, work), add_product(N, N, BOTH, 1, rows_of(p, N), rows_of(system, BOTH), work, BOTH);
    add_product(MPC_INPUTS, N, BOTH, 1, columns_of(system + N, BOTH), rows_of(work, BOTH), cost + N * BOTH, BOTH);
    EACH(i, MPC_INPUTS) copy(MPC_INPUTS, cost + (N + i) * BOTH + N, gain + i * BOTH), copy(N, cost + (N + i) * BOTH, gain + i * BOTH + MPC_INPUTS);
    EACH(i, N) EACH(j, N) p[i * N + j] = (p[i * N + j] + (i == j)) * size / 2;
    return in->regulated = eliminate(MPC_INPUTS, MPC_INPUTS, BOTH, gain);
}

static double cost_to_go(const mpc_inner *in, const double *d)
{
    const double *centre = in->values + AT_CENTRE, *p = in->values + AT_MATRIX;
    double sum = 0;
    EACH(i, TERMINAL) EACH(j, TERMINAL) sum += (d[i] - centre[i]) * p[i * TERMINAL + j] * (d[j] - centre[j]);
    return sum;
}

/* One step of the linear law from the plan's end, on the nonlinear model: the drop in terminal cost over that step's
 * cost. Below zero the horizon is too short. NAN where the end is too near the target for that to mean anything. */
STATIC double decrease_ratio(mpc_state *m, const solver *z)
{
    const mpc_inner *in = &m->inner;
    double *at = m->inner.work, *offset = at + REGULATOR_WIDTH, *next = offset + TERMINAL, largest = 0, spent;
    EACH(i, TERMINAL) {
        at[i] = in->values[END_STATE[i]], offset[i] = at[i] - in->values[AT_CENTRE + i];
        largest = larger(largest, fabs(offset[i]));
    }
    if (largest < 1e-5) return NAN;
    EACH(j, MPC_INPUTS) at[TERMINAL + j] = in->values[AT_CENTRE + STATES + j] - dot(TERMINAL, in->regulator + j * REGULATOR_WIDTH + MPC_INPUTS, offset);
    const double *rows = gather_at(m, z, at);
    if (!rows) return -INFINITY;
    EACH(i, TERMINAL) next[i] = i < STATES ? rows[i * width_of(&TRANSITION)] / STATE_SCALE[i] : at[-REGULATED.next[i] - 1];
    REGULATED.element->values(z->scratch->local, z->weights, z->scratch->multipliers, &spent);
    return spent > 0 ? (cost_to_go(in, at) - cost_to_go(in, next)) / spent : NAN;
}
