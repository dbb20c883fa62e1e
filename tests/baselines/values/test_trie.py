from agedist_baselines.support.budget import Budget
from agedist_baselines.values.trie.iteration import Iteration
from agedist_baselines.values.trie.prices import prices_of
from oracles import setting_a


def test_certificate_rejects_a_trie_that_lacks_words():
    problem = setting_a(30)
    iteration = Iteration(prices_of(problem), Budget(20, 1e9))
    iteration.floor = 1e-3
    iteration.grow(0.0)
    iteration.converge()
    assert iteration.residual() < 1e-10  # the pruned policy's own equations hold
    iteration.floor = 0
    assert iteration.residual() > 1e-3
    assert iteration.certify() < 1e-10
