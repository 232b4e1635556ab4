/* ---- The discrete algebraic Riccati equation ----
 *
 *     P = Q + A'PA - (S + A'PB) inv(R + B'PB) (S' + B'PA)
 *
 * The difference from a first P solves an equation of the same form, whose R is regular even where this one's is not.
 * Each round doubles its horizon: Chu, Fan, Lin and Wang, "Structure-preserving algorithms for periodic discrete-time
 * algebraic Riccati equations", International Journal of Control 77 (2004).
 */

/* `system` is [A B], n by n + m, and `cost` is [Q S; S' R], which is overwritten. Returns whether `p` has settled. */
STATIC int solve_riccati(int n, int m, const double *system, double *cost, double *p, int rounds, double *work)
{
    const int both = n + m, size = n * n, wide = m + 2 * n;
    double *a = work, *g = a + size, *h = g + size, *t = h + size, *v = t + n * both;
    clear(n * both, t);
    add_product(n, n, both, 1, rows_of(p, n), rows_of(system, both), t, both);
    add_product(both, n, both, 1, columns_of(system, both), rows_of(t, both), cost, both);
    EACH(i, m) {
        copy(m, cost + (n + i) * both + n, v + i * wide), copy(n, cost + (n + i) * both, v + i * wide + m);
        EACH(j, n) v[i * wide + m + n + j] = system[j * both + n + i];
    }
    if (!eliminate(m, m, wide, v)) return 0;
    EACH(i, n) EACH(j, n) a[i * n + j] = system[i * both + j], g[i * n + j] = 0, h[i * n + j] = cost[i * both + j] - p[i * n + j];
    add_product(n, m, n, -1, rows_of(system + n, both), rows_of(v + m, wide), a, n);
    add_product(n, m, n, 1, rows_of(system + n, both), rows_of(v + m + n, wide), g, n);
    add_product(n, m, n, -1, rows_of(cost + n, both), rows_of(v + m, wide), h, n);

    int settled = 0;
    for (int number = 0; number < rounds && !settled; number++) {
        EACH(i, n) EACH(j, n) v[3 * n * i + j] = i == j, v[3 * n * i + n + j] = a[i * n + j], v[3 * n * i + 2 * n + j] = g[i * n + j];
        add_product(n, n, n, 1, rows_of(g, n), rows_of(h, n), v, 3 * n);
        if (!eliminate(n, n, 3 * n, v)) return 0;
        clear(size, t), add_product(n, n, n, 1, rows_of(a, n), rows_of(v + 2 * n, 3 * n), t, n);
        add_product(n, n, n, 1, rows_of(t, n), columns_of(a, n), g, n);
        clear(size, t), add_product(n, n, n, 1, rows_of(h, n), rows_of(v + n, 3 * n), t, n);
        add_product(n, n, n, 1, columns_of(a, n), rows_of(t, n), h, n);
        clear(size, t), add_product(n, n, n, 1, rows_of(a, n), rows_of(v + n, 3 * n), t, n);
        copy(size, t, a);
        settled = dot(size, a, a) < 1e-14;
    }
    EACH(i, n) EACH(j, n) p[i * n + j] += (h[i * n + j] + h[j * n + i]) / 2;
    return settled && all_finite(size, p);
}
