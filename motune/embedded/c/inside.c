/* What the closed loop asks of a controller beyond mpc_step. */

int host_observe(mpc_state *m, const double *y) { return observe(m, y); }
int host_act(mpc_state *m, double *u) { return act(m, u); }

void host_start_from(mpc_state *m, const double *variables)
{
    EACH(i, VARIABLES) m->inner.kept[i] = (float)variables[i];
    restore(&m->inner), m->inner.started = 1;
}

#if AIMED
/* The outputs at the first target, and their misses. */
void host_target(const mpc_state *m, double *found) { copy(2 * OUTPUTS, m->inner.aim.ends[0].report + AT_MISSES - OUTPUTS, found); }
#endif

#if TERMINAL
double host_decrease_ratio(mpc_state *m)
{
    const solver z = planner(m, m->level);
    return decrease_ratio(m, &z);
}
#endif
