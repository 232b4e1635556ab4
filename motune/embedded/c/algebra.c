/* ---- Dense linear algebra ---- */

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double clipped(double a, double low, double high) { return smaller(larger(a, low), high); }
INLINE double casadi_sq(double a) { return a * a; }
INLINE double casadi_sign(double a) { return a < 0 ? -1 : a > 0 ? 1 : a; }
INLINE void clear(int n, double *x) { EACH(i, n) x[i] = 0; }
INLINE void copy(int n, const double *restrict from, double *restrict to) { EACH(i, n) to[i] = from[i]; }
INLINE void add(int n, double factor, const double *restrict x, double *restrict to) { EACH(i, n) to[i] += factor * x[i]; }

INLINE double dot(int n, const double *a, const double *b)
{
    double sum = 0;
    EACH(i, n) sum += a[i] * b[i];
    return sum;
}

STATIC int all_finite(int n, const double *x)
{
    EACH(i, n) if (!isfinite(x[i])) return 0;
    return 1;
}

/* Gaussian elimination with row pivoting on [A B; C D], where A is n by n. B becomes inv(A) B, and D becomes
 * D - C inv(A) B. Returns 0 if A is singular. */
INLINE int eliminate_inline(int n, int height, int width, double *a)
{
    EACH(k, n) {
        double *pivot = a + k * width, *best = pivot;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * width + k]) > 4 * fabs(best[k])) best = a + i * width;
        if (!(fabs(best[k]) > 0)) return 0;
        if (best != pivot) EACH(j, width) {
            const double kept = pivot[j];
            pivot[j] = best[j], best[j] = kept;
        }
        const double inverse = 1 / pivot[k];
        const int first = width > 32 ? k : 0; /* short rows are quicker whole */
        for (int j = first; j < width; j++) pivot[j] *= inverse;
        pivot[k] = 1;
        for (int i = k + 1; i < height; i++)
            if (a[i * width + k] != 0) add(width - first, -a[i * width + k], pivot + first, a + i * width + first);
    }
    for (int k = n - 1; k > 0; k--)
        EACH(i, k) if (a[i * width + k] != 0) add(width - n, -a[i * width + k], a + k * width + n, a + i * width + n);
    return 1;
}

STATIC int eliminate(int n, int height, int width, double *a) { return eliminate_inline(n, height, width, a); }

INLINE void scatter(const pattern *p, const double *nonzeros, int height, int width, double *a)
{
    clear(height * width, a);
    EACH(i, p->count) a[p->row[i] * width + p->column[i]] = nonzeros[i];
}

typedef struct {
    const double *at;
    int down, across;
} matrix;

INLINE matrix rows_of(const double *at, int stride) { return (matrix){at, stride, 1}; }
INLINE matrix columns_of(const double *at, int stride) { return (matrix){at, 1, stride}; }

/* c, which is n by m with rows `stride` apart, gains factor * a b. */
STATIC void add_product(int n, int inner, int m, double factor, matrix a, matrix b, double *restrict c, int stride)
{
    EACH(i, n) EACH(k, inner) {
        const double share = factor * a.at[i * a.down + k * a.across];
        if (share == 0) continue;
        if (b.across == 1) add(m, share, b.at + k * b.down, c + i * stride);
        else EACH(j, m) c[i * stride + j] += share * b.at[k * b.down + j * b.across];
    }
}

/* Replaces the eigenvalues of the symmetric n by n matrix a by their absolute values: Jacobi's rotations. */
STATIC void mirror(int n, int stride, double *a, double *vectors, double *values)
{
    EACH(i, n) EACH(j, n) vectors[i * n + j] = i == j;
    for (int sweep = 0, turned = 1; sweep < 30 && turned; sweep++) {
        turned = 0;
        EACH(q, n) EACH(p, q) {
            const double off = a[p * stride + q], first = a[p * stride + p], second = a[q * stride + q];
            if (fabs(off) <= 1e-14 * (fabs(first) + fabs(second)) + 1e-30) continue;
            const double ratio = (second - first) / (2 * off);
            const double t = (ratio < 0 ? -1 : 1) / (fabs(ratio) + sqrt(ratio * ratio + 1));
            const double c = 1 / sqrt(t * t + 1), s = t * c;
            EACH(i, n) {
                const double x = a[i * stride + p], y = a[i * stride + q];
                const double v = vectors[p * n + i], w = vectors[q * n + i];
                a[p * stride + i] = a[i * stride + p] = c * x - s * y;
                a[q * stride + i] = a[i * stride + q] = s * x + c * y;
                vectors[p * n + i] = c * v - s * w, vectors[q * n + i] = s * v + c * w;
            }
            a[p * stride + p] = first - t * off, a[q * stride + q] = second + t * off;
            a[p * stride + q] = a[q * stride + p] = 0;
            turned = 1;
        }
    }
    EACH(i, n) values[i] = fabs(a[i * stride + i]);
    EACH(i, n) {
        clear(n, a + i * stride);
        EACH(k, n) add(n, values[k] * vectors[k * n + i], vectors + k * n, a + i * stride);
    }
}
