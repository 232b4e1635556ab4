"""Does a search do better from the verified front than from a random start, at an equal number of runs?

The measure is the hypervolume of the reported points on fresh seeds, normalised by the open-loop front's utopia and
nadir. A point that misses the requirement on those seeds does not count.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from typing import Any

import numpy as np

import motune
from motune.pareto.indicators import hypervolume


def measure(quick: bool) -> list[dict[str, Any]]:
    """A row for each start, optimiser seed and budget."""
    case = motune.load("van_de_vusse_search")
    front = motune.front(case, methods="ennc")
    population, budgets, seeds = (4, (2,), 1) if quick else (10, (1, 4), 5)
    rows = []
    for seed in range(seeds):
        for start in ("front", "random"):
            with tempfile.TemporaryDirectory() as folder:  # the larger budget takes over the smaller one's runs
                began = time.process_time()
                for generations in budgets:
                    found = motune.search(
                        case,
                        front=front,
                        population=population,
                        generations=generations,
                        seed=seed,
                        random_start=start == "random",
                        jobs=1,
                        out=folder,
                        plots=False,
                    )
                    sound = [each.fresh.figures for each in found.points if not each.fresh.shortfall]
                    values = [[figures[goal.name] for goal in found.goals] for figures in sound]
                    rows.append(
                        {
                            "start": start,
                            "seed": seed,
                            "generations": generations,
                            "tunings": len(found.trials),
                            "points": len(sound),
                            "hypervolume": hypervolume(front.normalized(values)) if values else 0.0,
                            "cpu_seconds": time.process_time() - began,
                        }
                    )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed and a small budget")
    measured = measure(parser.parse_args().quick)
    for generations, start in sorted({(row["generations"], row["start"]) for row in measured}):
        group = [row for row in measured if (row["generations"], row["start"]) == (generations, start)]
        volumes = [row["hypervolume"] for row in group]
        print(
            f"{start:6} start, {np.mean([row['tunings'] for row in group]):g} tunings: mean {np.mean(volumes):.3f}; "
            f"by seed {', '.join(f'{each:.3f}' for each in volumes)}; "
            f"{np.mean([row['cpu_seconds'] for row in group]):.0f} CPU s each"
        )
