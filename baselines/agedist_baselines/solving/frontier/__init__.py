"""The frontier: the least distortion at each excess age.

The optimal policy at a price η is a point (age, D) where the line D + η·age = J* touches the
frontier. No policy lies below that tangent, and time-sharing reaches the chord between any two
points. So the frontier is convex, and lies in a *band* between the tangents and the chords.

`search` chooses the prices, and gives `orders` for them. `prices` solves at one, exactly or by
`sampled`. `band` gives both bounds from what was found. `result` is what users get, and `policies`
holds the solutions behind it.
"""

from agedist_baselines.solving.frontier.result import Frontier, Mix
from agedist_baselines.solving.frontier.search import frontier

__all__ = ["Frontier", "Mix", "frontier"]
