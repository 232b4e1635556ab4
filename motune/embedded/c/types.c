/* ---- How a program is described ----
 *
 * It is a chain of nodes, one for each interval and one for the end. A node's step is e = (1, carried, own): what the
 * node before it passes on, and the variables that first appear here. Matrices are stored row by row.
 */

#ifdef __GNUC__
#define STATIC static __attribute__((unused)) /* not every controller needs every part */
#define APART static __attribute__((noinline))
#else
#define STATIC static
#define APART static
#endif
#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__)
#define INLINE STATIC inline __attribute__((always_inline))
/* A second copy of the code for the commonest shape, in which the compiler knows every size. */
#define BY_SHAPE(f, s, ...) ((s) == &COMMONEST ? f(&COMMONEST, __VA_ARGS__) : f(s, __VA_ARGS__))
#else
#define INLINE STATIC inline
#define BY_SHAPE(f, s, ...) f(s, __VA_ARGS__)
#endif
#define EACH(i, count) for (int i = 0; i < (count); i++)

typedef struct {
    int count;
    const position *row, *column;
} pattern;

/* Its local values are outer variables, inner variables and data. Its rows determine the inner variables, and
 * then come its constraints. The Jacobian's columns are the inner variables, the rows' values, and the outer. */
typedef struct {
    int outer, inner, locals, rows, sides;
    int rough; /* its first rows, which no later node reads: to save memory, their slopes are kept as floats */
    void (*values)(const double *local, const double *weights, double *rows, double *cost);
    void (*slopes)(const double *local, const double *weights, double *jacobian, double *gradient, double *hessian);
    void (*curvature)(const double *local, const double *weights, const double *multipliers, double *hessian);
    pattern jacobian, gauss_newton, hessian;
} element;

/* sign * value <= bound, or = bound. An infinite bound is no limit. */
typedef struct {
    position row;   /* of the element; below zero, minus the place in e */
    position local; /* the variable that is bounded; -1 for a constraint */
    signed char sign, equal;
    double bound;
} side;

typedef struct {
    const element *element;
    int carried, own, passed;
    const position *place; /* of each outer variable in e; 0 if it cannot change */
    const position *born;  /* each own variable among the outer ones */
    const position *next;  /* each value passed on: a row, or minus its place in e */
    const side *sides;
} shape;

typedef struct {
    const shape *shape;
    int index, store, rough, side; /* where its part of each array begins */
} node;

typedef struct {
    int count, sides, exact, quadratic; /* exact: the cost is no sum of squares */
    const node *nodes;
    const position *index; /* where each node finds its local values */
} program;

/* Outputs of known values, by way of unknowns that its first rows determine. The Jacobian's columns are the unknowns,
 * the rows' values, and the known values whose slopes are wanted. */
typedef struct {
    int unknowns, outputs, slopes;
    void (*guess)(const double *known, double *unknown);
    void (*linearized)(const double *unknown, const double *known, double *jacobian);
    pattern jacobian;
} implicit;

/* Where the model finds a value that it is told. */
enum { OF_INPUT = -1, OF_SAMPLE = -2, OF_PHASE = -3 };
typedef struct {
    position given; /* among the set points and parameters, or one of the above */
    position past, back; /* its column among the earlier values, and how many samples ago */
} source;
