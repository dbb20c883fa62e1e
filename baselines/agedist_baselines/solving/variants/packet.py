"""The paper's main problem: one packet arrives in each slot, and one is sent at a time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from agedist_baselines.solving import certified
from agedist_baselines.solving.variants.baselines import Baselines, ExactMethod
from agedist_baselines.theory import closed_forms

if TYPE_CHECKING:
    from agedist_baselines.exact.finite.models import FiniteModel

_FORMULAS = {"s1": closed_forms.s1, "s2": closed_forms.s2, "s3": closed_forms.s3}


class Packet(Baselines):
    name = "packet"
    exact_methods: ClassVar[Mapping[str, ExactMethod]] = {
        "trie": certified.by_trie,
        "tree": certified.by_tree,
        "policy-iteration": certified.by_policy_iteration,
    }
    bracket_methods = ("count-age", "network", "pruned-trie")
    sends = "packets"
    has_approximate_dp = True

    def model(self) -> type["FiniteModel"]:
        from agedist_baselines.exact.finite.models import PacketModel

        return PacketModel

    def closed_form(self, strategy: str, parameter: int) -> tuple[float, float] | None:
        """Known for S1 to S3, with two independent levels and geometric interspeaking times."""
        problem = self.problem
        is_geometric = 0 < problem.gap_law.success < 1
        if strategy not in _FORMULAS or len(problem.probs or ()) != 2 or not is_geometric:
            return None
        return _FORMULAS[strategy](problem, parameter)
