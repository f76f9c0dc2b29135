"""Every forward model and plan against the global-matrix twin: `accuracy.py [CASES] [FIRST]`.

The exit status is 1 if any misses its tolerance in silence. 2,000 cases take several minutes.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))


def main(cases=2000, first=0):
    import differential

    outcomes = defaultdict(list)
    for seed in range(first, first + cases):
        print(f"case {seed}", end="\r", file=sys.stderr)
        for name, error, spoke in differential.compare(seed):
            outcomes[name].append((seed, error, spoke))
    print("| Model and tolerance | Cases | Warned or refused | Worst other error / tol | Misses |")
    print("| --- | --- | --- | --- | --- |")
    misses = 0
    for name, rows in sorted(outcomes.items()):
        seeds, errors, spoke = np.transpose(rows)
        missed = seeds[(spoke == 0) & ~(errors <= 1)].astype(int).tolist()
        worst = errors[spoke == 0].max(initial=0)
        print(f"| {name} | {len(rows)} | {spoke.sum():.0f} | {worst:.2g} | {missed or 0} |")
        misses += len(missed)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
