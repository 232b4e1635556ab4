"""The public plot functions. Each returns a matplotlib figure, to show in a notebook, restyle or save."""

from motune.report.pictures.front import plot_front, plot_parallel, plot_weights
from motune.report.pictures.runs import plot_closed_loop_front, plot_runs
from motune.report.pictures.signals import plot_trajectories

__all__ = ["plot_closed_loop_front", "plot_front", "plot_parallel", "plot_runs", "plot_trajectories", "plot_weights"]
