"""A torch module with an output for each station."""

import pytest
import torch
from support import close

import platoon_env as pe

CORRIDOR = pe.Corridor([0.2, 0.3], 0.5, [7, 3], max_queue=2)


class Network(torch.nn.Module):
    """Its last registered layer is a sigmoid, whatever it ends in."""

    def __init__(self, ending, weight, bias):
        super().__init__()
        self.linear, self.squash, self.ending = torch.nn.Linear(4, 2), torch.nn.Sigmoid(), ending
        self.linear.weight.data, self.linear.bias.data = (
            weight * torch.eye(2, 4),
            torch.tensor(bias),
        )

    def forward(self, seen):
        return self.ending(self.linear(seen))


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize(("weight", "bias"), [(1, [-1.5, -0.5]), (0, [0.2, 0.2])])
def test_logits_and_chances_are_told_apart_by_how_they_are_made(weight, bias, deterministic):
    logits, chances = (Network(end, weight, bias) for end in (torch.clone, torch.sigmoid))

    def by_hand(seen):
        chance = chances(torch.tensor(seen).float()).double()
        return chance > 0.5 if deterministic else chance

    expected = pe.evaluate(by_hand, CORRIDOR)
    for network, word in ((logits, "a logit"), (chances, "a chance")):
        grade = pe.evaluate(network, CORRIDOR, deterministic=deterministic)
        assert grade.cost == close(expected.cost, 1e-6) and f"gives {word}" in grade.graded
        found = pe.estimate(network, CORRIDOR, steps=100, deterministic=deterministic)
        assert found.excess_cost == close(expected.excess_cost, 0.3)


def test_outputs_that_could_be_either_are_refused():
    with pytest.raises(ValueError, match="logits or chances"):
        pe.evaluate(Network(lambda x: x.clamp(0, 1), 1, [-1.5, -0.5]), CORRIDOR)


def test_a_function_may_return_bits_with_a_log_probability_or_as_a_tuple():
    forms = [
        lambda o: (torch.tensor(o[:2] > 1), torch.tensor(-0.3)),
        lambda o: tuple(torch.tensor(o[:2]) > 1),
    ]
    expected = pe.evaluate(lambda o: o[:2] > 1, CORRIDOR).cost
    assert [pe.evaluate(form, CORRIDOR).cost for form in forms] == [expected] * 2
