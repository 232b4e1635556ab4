/* ---- Linearise each node and eliminate its inner variables ----
 *
 *     r + R_o do + R_i di = 0   gives   (do, di) = L e,
 *
 * so the cost changes by e'(L'HL)e / 2 + g'L e. Quirynen, Gros, Houska and Diehl, "Lifted collocation integrators for
 * direct optimal control in ACADO toolkit", Mathematical Programming Computation 9 (2017).
 */

typedef struct {
    const program *program;
    const double *weights;
    double *values; /* the variables, then the data */
    double *store;
    double *multiplier, *room; /* of each side */
    float *excess, *rough;
    mpc_scratch *scratch;
    const double *stuck; /* of the inputs, or NULL if all of them work */
    int inputs_at;       /* among the first element's local values */
} solver;

INLINE int is_stuck(const solver *z, const shape *s, int local)
{
    const int j = local - z->inputs_at;
    return z->stuck && s->element == z->program->nodes->shape->element && j >= 0 && j < MPC_INPUTS && !isnan(z->stuck[j]);
}

INLINE int binds(const solver *z, const shape *s, const side *b) { return b->bound < INFINITY && !is_stuck(z, s, b->local); }

/* What is stored for one node. */
typedef struct {
    int width;     /* of e */
    int rough;
    float *first;  /* the rough rows, and then */
    double *rows;  /* the others. Times e they give the inner variables' steps, then the constraints' values */
    double *model; /* lower triangle: the cost's change is e'(model)e / 2 */
    double *gain;  /* own variable j steps by minus row j times the entries of e before it */
    double *step;  /* e */
} view;

enum hessian { GAUSS_NEWTON, NEWTON, MIRRORED };

INLINE int triangle(int n) { return n * (n + 1) / 2; }

INLINE view laid_over(const shape *s, double *store, float *rough)
{
    view v;
    v.width = 1 + s->carried + s->own, v.rough = s->element->rough;
    v.first = rough, v.rows = store;
    v.model = v.rows + (s->element->rows - v.rough) * v.width;
    v.gain = v.model + triangle(v.width);
    v.step = v.gain + triangle(v.width - 1) - triangle(s->carried);
    return v;
}

INLINE view viewed(const shape *s, const solver *z, const node *at) { return laid_over(s, z->store + at->store, z->rough + at->rough); }
INLINE double *exact_row(view v, int row) { return v.rows + (row - v.rough) * v.width; }
INLINE double entry(view v, int row, int j) { return row < v.rough ? v.first[row * v.width + j] : exact_row(v, row)[j]; }

/* What a step without its leading 1 adds to a row, or to an entry of e. */
INLINE double along(view v, int row, const double *step)
{
    double sum = 0;
    if (row < 0) return step[-row];
    for (int j = 1; j < v.width; j++) sum += entry(v, row, j) * step[j];
    return sum;
}

INLINE double *gain_row(const shape *s, view v, int j) { return v.gain + triangle(j - 1) - triangle(s->carried); }

INLINE void gather(const element *el, const solver *z, const node *at)
{
    EACH(i, el->locals) z->scratch->local[i] = z->values[z->program->index[at->index + i]];
}

#if TERMINAL
/* d'Pd, with d = the plan's end less the centre. Adds its gradient, unless that is NULL. */
static double terminal_cost(const double *values, double *gradient)
{
    double cost = 0;
    EACH(i, TERMINAL) {
        double pull = 0;
        EACH(j, TERMINAL) pull += values[AT_MATRIX + i * TERMINAL + j] * (values[END_STATE[j]] - values[AT_CENTRE + j]);
        cost += pull * (values[END_STATE[i]] - values[AT_CENTRE + i]);
        if (gradient) gradient[END_LOCAL[i]] += 2 * pull;
    }
    return cost;
}

static void add_terminal_curvature(const shape *s, const double *values, double *model)
{
    EACH(i, TERMINAL) EACH(j, TERMINAL) {
        const int row = s->place[END_LOCAL[i]], column = s->place[END_LOCAL[j]];
        if (column && column <= row) model[triangle(row) + column] += 2 * values[AT_MATRIX + i * TERMINAL + j];
    }
}
#endif

/* The multipliers of a node's rows, from stationarity in its inner variables. The costate of what it passes on
 * becomes that of what it is passed. Feeding back the gains keeps this recursion stable on an unstable plant. */
static int adjoint(const shape *s, const solver *z, const node *at)
{
    const element *el = s->element;
    const pattern *p = &el->jacobian;
    const int n = el->inner;
    const view v = viewed(s, z, at);
    mpc_scratch *w = z->scratch;
    double *a = w->matrix, *slope = w->change, *found = w->multipliers;
    clear(n * (n + 1), a), clear(el->rows, found), clear(v.width, slope);
    EACH(j, el->sides) {
        const side *b = s->sides + j;
        if (binds(z, s, b)) *(b->row < 0 ? slope - b->row : found + b->row) += b->sign * z->multiplier[at->side + j];
    }
    EACH(i, s->passed) *(s->next[i] < 0 ? slope - s->next[i] : found + s->next[i]) += w->costate[i];
    EACH(i, n) a[i * (n + 1) + n] = -found[i] - w->gradient[el->outer + i];
    EACH(i, p->count) if (p->column[i] < n) {
        if (p->row[i] < n) a[p->column[i] * (n + 1) + p->row[i]] = w->jacobian[i];
        else a[p->column[i] * (n + 1) + n] -= w->jacobian[i] * found[p->row[i]];
    }
    if (!eliminate(n, n, n + 1, a)) return 0;
    EACH(i, n) found[i] = a[i * (n + 1) + n];
    EACH(i, el->outer) slope[s->place[i]] += w->gradient[i];
    EACH(i, p->count) if (p->column[i] > n) slope[s->place[p->column[i] - n - 1]] += w->jacobian[i] * found[p->row[i]];
    for (int j = v.width - 1; j > s->carried; j--) add(j, -slope[j], gain_row(s, v, j), slope);
    copy(s->carried, slope + 1, w->costate);
    return 1;
}

/* From the derivatives in the scratch space to the rows and the model of `v`. Returns 0 where they are unusable. */
INLINE int condense(const shape *s, mpc_scratch *w, view v, enum hessian kind)
{
    const element *el = s->element;
    const pattern *h = kind == GAUSS_NEWTON ? &el->gauss_newton : &el->hessian;
    const int n = el->inner, m = 1 + el->outer, count = el->outer + n, width = n + m;
    double *a = w->matrix, *lift = w->lift, *pulled = w->matrix, *model = w->model;
    scatter(&el->jacobian, w->jacobian, el->rows, width, a);
    if (!eliminate_inline(n, el->rows, width, a)) return 0;

    double check = 0;
    clear(el->outer * m, lift);
    EACH(i, el->outer) lift[i * m + 1 + i] = 1;
    EACH(i, n) EACH(j, m) lift[(el->outer + i) * m + j] = -a[i * width + n + j];
    EACH(i, el->rows) {
        const double *row = i < n ? lift + (el->outer + i) * m : a + i * width + n;
        double *placed = i < v.rough ? w->change : exact_row(v, i);
        clear(v.width, placed), check += placed[0] = row[0];
        EACH(j, el->outer) if (s->place[j]) placed[s->place[j]] += row[1 + j];
        if (i < v.rough) EACH(j, v.width) v.first[i * v.width + j] = (float)placed[j];
    }

    clear(count * m, pulled), clear(m * m, model);
    EACH(i, h->count) add(m, w->hessian[i], lift + h->column[i] * m, pulled + h->row[i] * m);
    for (int i = 0, k = 0; i < count; i++) {
        const int first = k;
        while (k < h->count && h->row[k] == i) k++;
        if (k == first && w->gradient[i] == 0) continue;
        pulled[i * m] += w->gradient[i];
        model[0] += w->gradient[i] * lift[i * m];
        EACH(j, m) add(m, lift[i * m + j], pulled + i * m, model + j * m);
    }
    if (kind == MIRRORED) mirror(el->outer, m, model + m + 1, w->matrix, w->gradient);
    clear(triangle(v.width), v.model);
    check += v.model[0] = model[0];
    EACH(i, el->outer) if (s->place[i]) {
        double *row = v.model + triangle(s->place[i]);
        row[0] += model[(1 + i) * m];
        check += model[(1 + i) * m] + model[(1 + i) * (m + 1)];
        EACH(j, el->outer) if (s->place[j] && s->place[j] <= s->place[i]) row[s->place[j]] += model[(1 + i) * m + 1 + j];
    }
    return isfinite(check);
}

INLINE int linearize_node(const shape *s, const solver *z, const node *at, enum hessian kind, int multipliers)
{
    const element *el = s->element;
    mpc_scratch *w = z->scratch;
    gather(el, z, at);
    el->slopes(w->local, z->weights, w->jacobian, w->gradient, w->hessian);
#if TERMINAL
    if (el == &LEVELS_1) terminal_cost(z->values, w->gradient);
#endif
    if (kind != GAUSS_NEWTON) {
        if (!multipliers) clear(el->rows, w->multipliers);
        else if (!adjoint(s, z, at)) return 0;
        el->curvature(w->local, z->weights, w->multipliers, w->hessian);
    }
    if (!condense(s, w, viewed(s, z, at), kind)) return 0;
#if TERMINAL
    if (el == &LEVELS_1) add_terminal_curvature(s, z->values, viewed(s, z, at).model);
#endif
    return 1;
}

static int linearize(const solver *z, enum hessian kind, int multipliers)
{
    for (int k = z->program->count - 1; k >= 0; k--) {
        const node *at = z->program->nodes + k;
        if (!BY_SHAPE(linearize_node, at->shape, z, at, kind, multipliers)) return 0;
    }
    return 1;
}
