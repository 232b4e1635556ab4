/* ---- The quadratic program of one step ----
 *
 *     minimise  sum of e'(model)e / 2   subject to   each node's sides, and what it passes on
 *
 * Each round is a Newton step by one Riccati recursion: Rao, Wright and Rawlings, "Application of interior-point
 * methods to model predictive control", Journal of Optimization Theory and Applications 99 (1998).
 *
 * First the sides that were active last time are held by an augmented Lagrangian, and that guess is corrected. If it
 * does not settle, an interior-point method takes over. There a side may be exceeded at a high price, so that a
 * program with no solution still gives the step that violates it least.
 */

#define PROXIMITY 1e-9 /* keeps a variable that no cost sees where it is */
#define LAST_BARRIER 1e-12
#define INSIDE 1e-11 /* variables stay this far within their bounds, which often guard a root */

typedef struct {
    double barrier;      /* 0 in the active-set method, where `room` says whether a side is active */
    double primal, dual; /* the lengths of the step */
    double products, largest;
    int sides, changes, apply;
} qp_round;

INLINE double price_of(const side *b) { return b->row < 0 ? 1e11 : 1e8; }
INLINE double stiffness_of(const side *b) { return b->row < 0 ? 1e10 : 1e8; }

/* How far the side is from its bound after the node's step. */
INLINE double gap_of(const side *b, const solver *z, const node *at, view v)
{
    const double now = b->local < 0 ? 0 : b->sign * z->values[z->program->index[at->index + b->local]] + INSIDE;
    return (b->bound - now) - b->sign * ((b->row < 0 ? 0 : entry(v, b->row, 0)) + along(v, b->row, v.step));
}

/* The multiplier steps by weight * (the side's change - offset). Returns the weight. */
INLINE double newton_terms(const side *b, const solver *z, int j, double barrier, double gap, double *offset)
{
    *offset = gap;
    if (barrier == 0) return stiffness_of(b);
    const double below = 1 / (z->multiplier[j] + b->equal * price_of(b)), above = 1 / (price_of(b) - z->multiplier[j]);
    *offset -= barrier * (below - above);
    return 1 / (z->room[j] * below + z->excess[j] * above + 0.01 / stiffness_of(b));
}

/* From the cost to go after the node to that before it. Returns 0 if it is not convex in the node's own variables. */
INLINE int backward(const shape *s, const solver *z, const node *at, double barrier)
{
    const view v = viewed(s, z, at);
    const int m = v.width, after = 1 + s->passed;
    double *cost = z->scratch->model, *to_go = z->scratch->to_go, *dynamics = z->scratch->lift, *row = z->scratch->change;
    EACH(i, m) EACH(j, i + 1) cost[i * m + j] = cost[j * m + i] = v.model[triangle(i) + j];
    for (int i = 1 + s->carried; i < m; i++) cost[i * m + i] += PROXIMITY + z->scratch->damping;
    for (int i = 1; i < m; i++) cost[i * m] = dot(m, cost + i * m, v.step);

    EACH(j, s->element->sides) {
        const side *b = s->sides + j;
        if (z->room[at->side + j] == 0) continue;
        double offset;
        const double weight = newton_terms(b, z, at->side + j, barrier, gap_of(b, z, at, v), &offset);
        const double pull = b->sign * (z->multiplier[at->side + j] - weight * offset);
        if (b->row < 0) {
            cost[-b->row * m] += pull, cost[-b->row * (m + 1)] += weight;
            continue;
        }
        EACH(i, m) row[i] = weight * entry(v, b->row, i);
        row[0] = pull;
        for (int i = 1; i < m; i++) add(m, entry(v, b->row, i), row, cost + i * m);
    }

    EACH(i, s->passed) {
        double *passing = dynamics + i * m;
        if (s->next[i] >= 0) copy(m, exact_row(v, s->next[i]), passing);
        else EACH(j, m) passing[j] = j == -s->next[i];
        passing[0] = dot(m, passing, v.step) - viewed(at[1].shape, z, at + 1).step[1 + i];
    }
    EACH(i, s->passed) {
        clear(m, row);
        EACH(j, s->passed) add(m, to_go[i * after + 1 + j], dynamics + j * m, row);
        row[0] += to_go[i * after];
        for (int j = 1; j < m; j++) add(m, dynamics[i * m + j], row, cost + j * m);
    }

    for (int j = m - 1; j > s->carried; j--) {
        double pivot = cost[j * m + j];
        if (is_stuck(z, s, s->born[j - 1 - s->carried])) {
            clear(j, gain_row(s, v, j));
            continue;
        }
        if (!(pivot > 0)) {
            if (barrier == 0 || !isfinite(pivot)) return 0;
            pivot = larger(-10 * pivot, PROXIMITY); /* rounding has swamped it */
        }
        EACH(i, m) row[i] = cost[j * m + i] * (1 / pivot);
        copy(j, row, gain_row(s, v, j));
        for (int i = 1; i < j; i++) add(m, -cost[j * m + i], row, cost + i * m);
    }
    EACH(i, s->carried) {
        to_go[i * (1 + s->carried)] = cost[(1 + i) * m];
        EACH(j, s->carried) to_go[i * (1 + s->carried) + 1 + j] = (cost[(1 + i) * m + 1 + j] + cost[(1 + j) * m + 1 + i]) / 2;
    }
    return 1;
}

INLINE void correct_guess(const side *b, const solver *z, int j, double gap, qp_round *r)
{
    if (z->room[j] == 0) {
        if (gap < -1e-9) z->room[j] = 1, r->changes++;
        return;
    }
    z->multiplier[j] -= stiffness_of(b) * gap;
    if (!b->equal && z->multiplier[j] < -1e-9) z->room[j] = z->multiplier[j] = 0, r->changes++;
    else r->largest = larger(r->largest, fabs(gap));
}

INLINE void limit(double *length, double value, double change)
{
    if (*length * change < -0.995 * value) *length = -0.995 * value / change;
}

INLINE void follow_path(const side *b, const solver *z, int j, double gap, double change, qp_round *r)
{
    double offset;
    const double dy = newton_terms(b, z, j, r->barrier, gap, &offset) * (change - offset);
    const double below = z->multiplier[j] + b->equal * price_of(b), above = price_of(b) - z->multiplier[j];
    const double room = (r->barrier - z->room[j] * dy) / below - z->room[j];
    const double excess = (r->barrier + z->excess[j] * dy) / above - z->excess[j];
    if (!r->apply) {
        limit(&r->primal, z->room[j], room), limit(&r->primal, z->excess[j], excess);
        limit(&r->dual, below, dy), limit(&r->dual, above, -dy);
        return;
    }
    z->multiplier[j] = smaller(z->multiplier[j] + r->dual * dy, (1 - 1e-15) * price_of(b));
    z->multiplier[j] = larger(z->multiplier[j], -(1 - 1e-15) * price_of(b));
    z->room[j] += r->primal * room;
    z->excess[j] = (float)clipped(z->excess[j] + r->primal * excess, 1e-35, 1e35);
    r->products += z->room[j] * (below + r->dual * dy) + z->excess[j] * (above - r->dual * dy);
    r->sides += 2;
    r->changes += fabs(gap - r->primal * change - z->room[j] + z->excess[j]) > 1e-9 + 1e-6 * z->excess[j];
}

/* The node's part of the Newton step. `costate` brings the carried values that it should lead to. */
INLINE void forward(const shape *s, const solver *z, const node *at, qp_round *r)
{
    const view v = viewed(s, z, at);
    double *change = z->scratch->change, *passed = z->scratch->costate;
    change[0] = 1;
    EACH(i, s->carried) change[1 + i] = passed[i] - v.step[1 + i];
    for (int j = 1 + s->carried; j < v.width; j++) change[j] = -dot(j, gain_row(s, v, j), change);
    if (r->barrier != 0) EACH(j, s->element->sides) {
        const side *b = s->sides + j;
        if (binds(z, s, b)) follow_path(b, z, at->side + j, gap_of(b, z, at, v), b->sign * along(v, b->row, change), r);
    }
    for (int j = 1; j < v.width; j++) {
        const double whole = v.step[j] + change[j];
        if (r->apply) v.step[j] += r->primal * change[j];
        if (r->barrier != 0) r->largest = larger(r->largest, fabs(change[j]));
        change[j] = whole;
    }
    EACH(i, s->passed) passed[i] = s->next[i] < 0 ? change[-s->next[i]] : dot(v.width, exact_row(v, s->next[i]), change);
    if (r->barrier == 0) EACH(j, s->element->sides) {
        const side *b = s->sides + j;
        if (binds(z, s, b)) correct_guess(b, z, at->side + j, gap_of(b, z, at, v), r);
    }
}

static int factorize(const solver *z, double barrier)
{
    z->scratch->factorizations++;
    for (int k = z->program->count - 1; k >= 0; k--) {
        const node *at = z->program->nodes + k;
        if (!BY_SHAPE(backward, at->shape, z, at, barrier)) return 0;
    }
    return 1;
}

static void substitute(const solver *z, qp_round *r)
{
    EACH(k, z->program->count) BY_SHAPE(forward, z->program->nodes[k].shape, z, z->program->nodes + k, r);
}

INLINE void begin_node(const shape *s, const solver *z, const node *at, double barrier)
{
    const view v = viewed(s, z, at);
    EACH(i, v.width) v.step[i] = i == 0;
    EACH(j, s->element->sides) {
        const side *b = s->sides + j;
        double *y = z->multiplier + at->side + j, *room = z->room + at->side + j;
        if (!binds(z, s, b)) {
            *room = *y = 0;
        } else if (barrier == 0) {
            *room = b->equal || *y > 1e-7 || (b->row < 0 && gap_of(b, z, at, v) < 1e-7);
            *y *= *room;
        } else {
            *room = b->equal ? barrier / price_of(b) : larger(gap_of(b, z, at, v), 0.1);
            *y = b->equal ? 0 : barrier / *room;
            z->excess[at->side + j] = (float)(barrier / price_of(b));
        }
    }
}

static void begin(const solver *z, double barrier)
{
    EACH(k, z->program->count) BY_SHAPE(begin_node, z->program->nodes[k].shape, z, z->program->nodes + k, barrier);
}

static int active_set(const solver *z)
{
    begin(z, 0);
    EACH(number, MPC_ACTIVE_SET_ROUNDS) {
        qp_round r = {.primal = 1, .apply = 1};
        if (!factorize(z, 0)) return 0;
        substitute(z, &r);
        if (!r.changes && r.largest < (z->program->count > 1 || number == MPC_ACTIVE_SET_ROUNDS - 1 ? 1e-8 : 1e-11)) return 1;
    }
    return 0;
}

/* A low `barrier` to start with is quick where the sides can be met. It stalls where they cannot. */
static int interior_point(const solver *z, double barrier, int patience)
{
    begin(z, barrier);
    for (int number = 0, settled = 0; patience && number < MPC_INTERIOR_POINT_ROUNDS; number++) {
        qp_round r = {.barrier = barrier, .primal = 1, .dual = 1};
        if (!factorize(z, barrier)) return 0;
        substitute(z, &r);
        r.apply = 1;
        substitute(z, &r);
        const double length = smaller(r.primal, r.dual), mean = r.sides ? r.products / r.sides : 0;
        if (mean < 10 * LAST_BARRIER && !r.changes && length > 0.9 && r.largest < 1e-6) return 1;
        if (mean < 1e3 * LAST_BARRIER && (settled += 1 + !r.changes) > 16) return 1; /* as near as rounding allows */
        patience -= r.primal < 0.05;
        barrier = larger(mean * clipped((1 - length) * (1 - length), 0.02, 0.5), LAST_BARRIER);
    }
    return 0;
}
