/* ---- Sequential quadratic programming ----
 *
 * A step is halved until cost + price * violation falls: Nocedal and Wright, Numerical Optimization, 2nd edition
 * (2006), chapter 18, with the price of their equation 18.36. After a step that was cut short, the next is damped as
 * by Levenberg and Marquardt.
 *
 * One full step is the real-time iteration of Diehl, Bock
 * and Schloeder, SIAM Journal on Control and Optimization 43 (2005).
 */

#define FEASIBLE 1e-7   /* largest scaled residual of a converged plan */
#define STATIONARY 1e-6 /* largest decrease that a further step may promise, as a share of the cost */
#define QUICK_STEPS 6   /* of Gauss-Newton, before the curvature of the dynamics is used */

typedef struct {
    double cost, violation, largest, curvature, length, price;
} figures;

INLINE void count_violation(figures *f, const side *b, double amount)
{
    amount = b && !b->equal ? (amount < 0 ? 0 : amount) : fabs(amount);
    f->violation += amount, f->largest = larger(f->largest, amount);
}

INLINE void measure_node(const shape *s, const solver *z, const node *at, figures *f)
{
    const element *el = s->element;
    double cost, *local = z->scratch->local, *rows = z->scratch->multipliers;
    gather(el, z, at);
    el->values(local, z->weights, rows, &cost);
    f->cost += cost;
#if TERMINAL
    if (el == &LEVELS_1) f->cost += terminal_cost(z->values, NULL);
#endif
    EACH(i, el->inner) count_violation(f, NULL, rows[i]);
    EACH(j, el->sides) {
        const side *b = s->sides + j;
        if (binds(z, s, b)) count_violation(f, b, b->sign * (b->local < 0 ? rows[b->row] : local[b->local]) - b->bound);
    }
}

static figures measured(const solver *z)
{
    figures f = {0, 0, 0, 0, 0, 0};
    EACH(k, z->program->count) BY_SHAPE(measure_node, z->program->nodes[k].shape, z, z->program->nodes + k, &f);
    return f;
}

INLINE void expect_node(const shape *s, const solver *z, const node *at, figures *f)
{
    const view v = viewed(s, z, at);
    f->cost += v.model[0] / 2;
    for (int i = 1; i < v.width; i++) {
        const double *row = v.model + triangle(i);
        f->cost += row[0] * v.step[i];
        f->curvature += v.step[i] * (dot(i - 1, row + 1, v.step + 1) + row[i] * v.step[i] / 2);
        f->length += v.step[i] * v.step[i];
    }
    EACH(j, s->element->sides) {
        const side *b = s->sides + j;
        if (binds(z, s, b)) count_violation(f, b, -gap_of(b, z, at, v));
        if (b->local < 0) f->price = larger(f->price, fabs(z->multiplier[at->side + j]));
    }
}

/* What the quadratic program expects of its step. The cost is a change. */
static figures expected(const solver *z)
{
    figures f = {0, 0, 0, 0, 0, 0};
    EACH(k, z->program->count) BY_SHAPE(expect_node, z->program->nodes[k].shape, z, z->program->nodes + k, &f);
    f.cost += f.curvature;
    return f;
}

/* Variables that are less than `reach` beyond a bound go just inside it. */
INLINE void confine_node(const shape *s, const solver *z, const node *at, double reach)
{
    EACH(j, s->element->sides) {
        const side *b = s->sides + j;
        if (b->local < 0 || !binds(z, s, b)) continue;
        double *value = z->values + z->program->index[at->index + b->local];
        const double beyond = b->sign * *value - b->bound;
        if (beyond > -INSIDE && beyond < reach) *value = b->sign * (b->bound - INSIDE);
    }
}

INLINE void move_node(const shape *s, const solver *z, const node *at, double length, double reach)
{
    const element *el = s->element;
    const view v = viewed(s, z, at);
    const position *index = z->program->index + at->index;
    if (length != 0) {
        EACH(j, s->own) z->values[index[s->born[j]]] += length * v.step[1 + s->carried + j];
        EACH(i, el->inner) z->values[index[el->outer + i]] += length * (entry(v, i, 0) + along(v, i, v.step));
    }
    confine_node(s, z, at, reach);
}

static void move(const solver *z, double length, double reach)
{
    EACH(k, z->program->count) BY_SHAPE(move_node, z->program->nodes[k].shape, z, z->program->nodes + k, length, reach);
}

/* Linearises and solves, with a Hessian that is convex in each node. Returns 0 if that gave no step. */
static int convex_step(const solver *z, int multipliers, figures *promise)
{
    if (!linearize(z, z->program->exact ? MIRRORED : GAUSS_NEWTON, multipliers)) return 0;
    if (!active_set(z) && !interior_point(z, 1, 4) && !interior_point(z, 1e6, MPC_INTERIOR_POINT_ROUNDS)) return 0;
    *promise = expected(z);
    return isfinite(promise->cost + promise->length);
}

static int newton_step(const solver *z, const figures *now, figures *promise)
{
    if (!linearize(z, NEWTON, 1) || !(active_set(z) || (z->program->count == 1 && interior_point(z, 1, 8)))) return 0;
    *promise = expected(z);
    return promise->length < 1e3 && (promise->cost < STATIONARY * fabs(now->cost) || now->largest > FEASIBLE);
}

/* Returns the length of the step taken, or 0. A short step that comes near to feasible may raise the merit, since
 * the curvature of the constraints would otherwise cut down just the steps that converge fastest. */
static double line_search(const solver *z, const figures *now, const figures *promise, double price, int trusted, figures *next)
{
    const double tolerance = STATIONARY * fabs(now->cost) + 1e-9, merit = now->cost + price * now->violation;
    const double fall = larger(price * (now->violation - promise->violation) - promise->cost, 0);
    double length = 1, *damping = &z->scratch->damping;
    for (move(z, 1, 1e-6);; move(z, -(length /= 2), 1e-6)) {
        *next = measured(z);
        const double reached = next->cost + price * next->violation;
        const int lower = reached <= merit - 1e-4 * length * fall + tolerance && next->largest <= 1 + now->largest;
        const int near = next->largest < 1e-4 + 2 * promise->largest && (trusted || promise->largest > 10 * FEASIBLE);
        if (isfinite(reached) && (lower || z->program->quadratic || (near && length == 1) || length < 1e-4)) break;
        if (length < 1e-6) return 0;
    }
    /* The next step should be about as long as the one that was taken. */
    if (length < 0.2) *damping = larger(4 * *damping, (fabs(promise->cost) + fabs(promise->curvature)) / (length * promise->length + 1e-30));
    else if (length == 1) *damping /= 10;
    return length;
}

/* From the present variables, and if it is `warm` from the multipliers of the last solution. It ends when it has been
 * near enough this many `times`, or once if it no longer moves. */
static int converge(const solver *z, int warm, int times)
{
    const program *p = z->program;
    if (!warm) clear(p->sides, z->multiplier);
    move(z, 0, INFINITY);
    figures now = measured(z), promise, next;
    double price = 0, left = 0;
    int blocked = 0, favours = 10, newton_from = p->exact ? 0 : QUICK_STEPS;
    z->scratch->damping = 0;
    EACH(number, MPC_ITERATIONS) {
        const double damping = z->scratch->damping;
        const int tried = warm && !p->quadratic && number >= newton_from, newton = tried && newton_step(z, &now, &promise);
        if (tried && !newton) newton_from = number + 2;
        if (!newton && !convex_step(z, warm && !tried, &promise)) return MPC_NOT_SOLVED;
        const double tolerance = STATIONARY * fabs(now.cost) + 1e-9, gained = now.violation - promise.violation;
        warm = promise.largest <= 10 * FEASIBLE;
        blocked = warm ? 0 : blocked + 1;
        if (blocked && (p->quadratic || blocked > 20 || (blocked > 1 && promise.violation > 0.99 * left))) return MPC_INFEASIBLE;
        left = promise.violation;
        price = larger(price / 2, 1.5 * promise.price);
        if (gained > 1e-9) price = larger(price, (2 * promise.cost + fabs(promise.curvature) + damping * promise.length) / gained);
        if (blocked) price = 1e8;

        const int flat = fabs(promise.curvature) <= tolerance && fabs(promise.cost) <= 1e3 * tolerance;
        const double length = line_search(z, &now, &promise, price, flat || (newton && promise.length < 1e-3 && favours-- > 0), &next);
        if (length == 0) return MPC_NOT_SOLVED;
        const int small = fabs(promise.curvature) <= tolerance && (fabs(next.cost - now.cost - promise.cost) <= 10 * tolerance || promise.length < 1e-16);
        const int held = next.largest <= FEASIBLE + promise.largest && warm;
        if (held && length == 1 && (small || p->quadratic) && (PROXIMITY + damping) * promise.length <= tolerance) {
            if (damping == 0 && (!--times || promise.length < 1e-14)) return MPC_SOLVED;
            z->scratch->damping = 0;
        }
        if (length < 0.1) newton_from = number + 2;
        now = next;
    }
    return MPC_NOT_SOLVED;
}

STATIC int iterate_once(const solver *z, int warm)
{
    figures promise;
    z->scratch->damping = 0;
    if (!convex_step(z, warm, &promise) || promise.largest > 10 * FEASIBLE) return MPC_NOT_SOLVED;
    move(z, 1, 1e-6);
    return MPC_SOLVED;
}
