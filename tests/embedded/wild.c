/* A controller that is given one wild value in every other step: first those that are no numbers, then finite ones. */
#include <math.h>
#include <stdio.h>

#include "mpc.h"

int main(void)
{
    static mpc_state m, first;
    const double wild[] = {NAN, INFINITY, -1e300, -3, 40, 0, 1e6};
    double y[MPC_MEASUREMENTS], usual[MPC_MEASUREMENTS], u[MPC_INPUTS];
    mpc_init(&m), mpc_init(&first), mpc_expect(&m, usual);
    for (int k = 0; k < 70; k++) {
        double *places[] = {y, m.setpoints, m.weights, m.applied, m.stuck};
        for (int i = 0; i < MPC_MEASUREMENTS; i++) y[i] = usual[i];
        m.setpoints[0] = first.setpoints[0], m.weights[0] = first.weights[0], m.stuck[0] = NAN;
        if (k % 2) *places[k / 2 % 5] = wild[k / 10];
        if (k == 10) m.preview_length[0] = 100000;
        printf("%d", mpc_step(&m, y, u));
        for (int j = 0; j < MPC_INPUTS; j++) printf(" %.17g", u[j]);
        printf("\n");
    }
}
