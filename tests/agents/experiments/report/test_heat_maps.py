import base64
import io

import matplotlib
import numpy as np
from PIL import Image

from agedist_agents.experiments.report import heat_maps
from made_up_results import seed_result

WHITE = [255, 255, 255]


def pixels(heat_map):
    """Indexed [up, across]."""
    image = Image.open(io.BytesIO(base64.b64decode(heat_map.image.partition(",")[2])))
    return np.array(image.convert("RGB"))[::-1].tolist()


def colour(scale, place):
    return list(matplotlib.colormaps[scale](place, bytes=True)[:3])


def test_a_departure_is_drawn_across_by_the_optimal_age_and_up_by_the_sent_one():
    record = seed_result(departures=[[0, 0, 0.75, 0], [2, 1, 0.25, 0.1]], optimal_cost=2)
    often, cost = heat_maps.departure_maps([record, record])
    assert often.title == "It departs in about 25% of steps"
    assert cost.title == "That costs about 5.0% of J*"
    assert pixels(often) == [[WHITE] * 3, [WHITE, WHITE, colour("YlOrRd", 1.0)], [WHITE] * 3]
    assert often.xticks == [(1 / 6, 0), (3 / 6, 1), (5 / 6, 2)]


def test_chances_and_the_rule_stand_where_the_axes_say():
    met = [[4, 4], [4, 1]]
    found = {"ages": [0, 5], "counts": [0, 1], "value": 20, "boundary": [7, 5]}
    found |= {"met": met, "sent": [[4, 0], [0, 1]], "optimal_met": met, "optimal_sent": met}
    own, optimal = heat_maps.chance_maps(found | {"nearest_score": {"optimal_exact": True}}, "")
    never, always = colour("viridis", 0.0), colour("viridis", 1.0)
    assert pixels(own) == [[always, never], [never, WHITE]]
    assert pixels(optimal) == [[always, always], [always, WHITE]]
    assert own.line == (1, 0)  # the ages 9.5 and −0.5, at the counts −0.5 and 1.5


def test_an_agent_that_always_sends_the_freshest_as_the_optimum_does_has_one_blank_cell():
    record = seed_result(departures=[[0, 0, 1.0, 0]])
    assert [pixels(one) for one in heat_maps.departure_maps([record])] == [[[WHITE]]] * 2
