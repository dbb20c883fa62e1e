import numpy as np
import pytest
import torch

from agedist_baselines import adp
from oracles import setting_a


class TakesArrays(torch.nn.Module):
    def forward(self, kept):
        return torch.from_numpy(kept).sum(dim=1)


def linear():
    layer = torch.nn.Linear(6, 1)
    torch.nn.init.ones_(layer.weight)
    return layer


def embedding():
    return torch.nn.Embedding.from_pretrained(torch.arange(3.0)[:, None], freeze=False)


@pytest.mark.parametrize(
    "make",
    [
        linear,
        TakesArrays,
        lambda: torch.nn.Sequential(torch.nn.Dropout(0.5), linear()).double(),
        lambda: adp.PerPacket(embedding()),
        lambda: (
            lambda kept: (
                linear()(torch.as_tensor(kept).float()) * 0 + torch.tensor(kept).sum(1)[:, None]
            )
        ),
    ],
    ids=["floats", "arrays", "dropout", "embedding", "function of tensors"],
)
def test_torch_modules_serve_as_value_functions(make):
    model = adp.PostDecisionModel(setting_a(6))
    kept = np.random.default_rng(0).integers(1, 3, (20, 6))
    expected = model.backup(kept, lambda kept: kept.sum(axis=1))
    np.testing.assert_allclose(model.backup(kept, make()), expected, atol=1e-5)


def test_a_module_stays_in_training_mode():
    module = torch.nn.Sequential(torch.nn.Dropout(0.5), linear().eval())
    adp.PostDecisionModel(setting_a(6)).greedy(np.ones((1, 6), int), module)
    assert [part.training for part in module.modules()] == [True, True, False]


def test_a_broken_module_raises_its_own_error():
    with pytest.raises(RuntimeError, match="shapes cannot be multiplied"):
        adp.PostDecisionModel(setting_a(5)).greedy(np.ones((1, 5), int), linear())


def test_a_function_may_change_its_input():
    def spoiling(kept):
        terms = kept * 1.0
        kept[:] = 0
        return terms

    model = adp.PostDecisionModel(setting_a(6))
    buffers = np.full((1, 6), 2)
    assert model.greedy(buffers, adp.PerPacket(spoiling)) == 5
    assert (buffers == 2).all()
