"""Conditional Poisson sampling beside cps-sampling: `python -m benchmarks.conditional_poisson`."""

import time

import numpy as np
from cps_sampling import ConditionalPoisson

from occasio.methods import ghosh_vogt

UNITS, N = 25_000, 1_000


def _processor_seconds(solve, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        solve()
        times.append(time.process_time() - start)
    return min(times)


def run() -> list[dict]:
    """The best processor time of each package, from generated sizes to a design that is ready to draw."""
    size = 1 - np.random.default_rng(1).random(UNITS)
    target = N * size / size.sum()
    # The peer compiles itself on first use. Occasio keeps no solution as large as this between calls.
    ConditionalPoisson(pi=np.full(10, 0.5), n=5)
    peer = _processor_seconds(lambda: ConditionalPoisson(pi=target, n=N), 3)
    ours = _processor_seconds(lambda: ghosh_vogt.list_probabilities(target), 3)
    reached = ghosh_vogt.inclusion_probabilities(ghosh_vogt.list_probabilities(target), N)
    return [
        {
            "task": f"conditional Poisson, N = {UNITS:,}, n = {N:,}",
            "peer": "cps-sampling",
            "occasio_seconds": ours,
            "peer_seconds": peer,
            "times_faster": peer / ours,
            "largest_error": float(np.abs(reached - target).max()),
        }
    ]


if __name__ == "__main__":
    for row in run():
        print(
            f"{row['task']}: {row['occasio_seconds']:.3f} s, {row['peer']} {row['peer_seconds']:.2f} s, "
            f"{row['times_faster']:.0f} times faster; largest error in π {row['largest_error']:.1e}"
        )
