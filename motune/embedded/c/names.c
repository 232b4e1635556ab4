/* The names of an exported controller's entries. Each list ends in a null pointer. */

const char *host_names[] = {MPC_NAMES_OF_INPUTS 0, MPC_NAMES_OF_SETPOINTS 0, MPC_NAMES_OF_PARAMETERS 0, MPC_NAMES_OF_PREVIEWS 0};
