"""Sizes past which input is refused before any memory is taken. docs/limits.md lists them for users."""

CASE_FILE_BYTES = 2_000_000
DATA_FILE_BYTES = 100_000_000
DATA_ROWS = 2_000_000
EXPRESSION_DEPTH = 100
EXPRESSION_NODES = 300_000  # in a whole case, once ranges are written out
TABLE_POINTS = 2_000
NAMES = 20_000
STATES = 500
OBJECTIVES = 10
INTERVALS = 10_000
DECISION_VARIABLES = 500_000
DENSE_ENTRIES = 100_000_000  # intervals × (collocation variables of one interval)²
FRONT_POINTS = 5_000
SIMULATED_STEPS = 1_000_000
RUNS = 1_000_000
SOLVER_ITERATIONS = 1_000
CONTROLLER_ITERATIONS = 300
SOLVER_SECONDS = 300.0
