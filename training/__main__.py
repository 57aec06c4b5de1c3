"""Simulate noisy images, train a network on them, and write its weights."""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from training import examples, profiles
from training.examples import Example

FOLDER = Path(__file__).parents[1] / "sktframe" / "noise" / "estimation"
_SIMULATORS = {"model": examples.simulate, "profile": profiles.simulate}
_SCENES_PER_TASK = 500  # Each task has a seed of its own, so the number of cores changes nothing.


def simulated(network: str, n_scenes: int, seed: int) -> list[Example]:
    """Return examples in groups that have the same number of blocks."""
    seeds = [(seed, task) for task in range(-(-n_scenes // _SCENES_PER_TASK))]
    groups, simulate = defaultdict(list), _SIMULATORS[network]
    with ProcessPoolExecutor() as pool:
        for found in pool.map(partial(simulate, n_scenes=min(n_scenes, _SCENES_PER_TASK)), seeds):
            for size, part in found.items():
                groups[size].append(part)
    return [
        {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        for _, parts in sorted(groups.items())
    ]


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("network", choices=_SIMULATORS)
    parser.add_argument("--scenes", type=int, default=60_000, help="how many to simulate")
    parser.add_argument("--epochs", type=int, default=14)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="weights to train further")
    parser.add_argument("--output", type=Path, help="by default, the package's own file")
    arguments = parser.parse_args()
    from training.fitting import fit  # Now, so that a missing PyTorch shows before the long wait.

    groups = simulated(arguments.network, arguments.scenes, arguments.seed)
    print(f"simulated {sum(len(group['rows']) for group in groups)} planes", flush=True)
    weights = fit(groups, arguments.epochs, arguments.seed, arguments.start, arguments.network)
    halved: dict[str, Any] = {name: array.astype(np.float16) for name, array in weights.items()}
    np.savez(arguments.output or FOLDER / f"{arguments.network}.npz", **halved)


if __name__ == "__main__":
    main()
