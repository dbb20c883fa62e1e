"""The width of the default `solve`'s answer at large K."""

from common import measured, row, table

from agedist_baselines import solve
from agedist_baselines.support import wording

SIZES = {
    "A": (1000, 10_000),
    "B": (100, 1000, 10_000),
    "uniform gaps": (1000,),
    "heavy tail": (1000,),
    "three levels": (100, 1000),
    "8 levels": (200,),
    "64 levels": (1000,),
    "rare": (20,),
    "sparse": (50,),
    "sporadic": (1000,),
    "Markov": (300,),
    "sticky": (2000, 10_000),
    "sticky, 3 levels": (1000,),
    "sensor, 4 levels": (300,),
    "sensor, 8 levels": (300,),
}


def default_solve(problem):
    return solve(problem).to_dict()


def main():
    table("family", "K", "method", "J*", "width", "time")
    for family, sizes in SIZES.items():
        for size in sizes:
            found, seconds, _ = measured(default_solve, family, size)
            answer = wording.bounds(found["lower"], found["upper"])
            width = f"{found['width']:.4%}"
            if found["exact"]:
                answer, width = f"{found['cost']:.9f}", "exact"
            row(family, f"{size:,}", found["method"], answer, width, f"{seconds:.1f} s")


if __name__ == "__main__":
    main()
