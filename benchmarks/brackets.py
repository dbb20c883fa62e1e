"""The width of the default `solve`'s answer at large K."""

from common import measured, row, table

from agedist_baselines import solve
from agedist_baselines.support import wording

SIZES = {
    "A": (100, 300, 1000, 5000),
    "B": (100, 300, 1000, 5000),
    "three levels": (100, 1000),
    "uniform gaps": (1000, 5000),
    "Markov": (300, 1000),
    "sporadic": (100, 1000),
}


def default_solve(problem):
    return solve(problem).to_dict()


def main():
    table("family", "K", "J*", "width", "policy", "time")
    for family, sizes in SIZES.items():
        for size in sizes:
            found, seconds, _ = measured(default_solve, family, size)
            answer = wording.bounds(found["lower"], found["upper"])
            width = f"{found['upper'] / found['lower'] - 1:.3%}"
            if found["exact"]:
                answer, width = f"{found['cost']:.9f}", "exact"
            row(family, f"{size:,}", answer, width, found["method"], f"{seconds:.1f} s")


if __name__ == "__main__":
    main()
