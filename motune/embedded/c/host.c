/* What Python needs to know of a controller, in the order in which `library.py` reads it. */

const double host_layout[] = {
    sizeof(mpc_state), MPC_MEASUREMENTS, MPC_PREVIEW_LENGTH,
    offsetof(mpc_state, setpoints), MPC_SETPOINTS,
    offsetof(mpc_state, parameters), MPC_PARAMETERS,
    offsetof(mpc_state, weights), MPC_WEIGHTS,
    offsetof(mpc_state, applied), MPC_INPUTS,
    offsetof(mpc_state, stuck), MPC_INPUTS,
    offsetof(mpc_state, estimate), MPC_ESTIMATES,
    offsetof(mpc_state, cost), 1,
    offsetof(mpc_state, preview), MPC_PREVIEWS * MPC_PREVIEW_LENGTH,
    offsetof(mpc_state, preview_length), MPC_PREVIEWS,
    offsetof(mpc_state, level), 1,
};
