"""The fixed hidden layer of our PPO's critic. A function gives ReLU units' weights and biases."""

import torch
from torch import Tensor


def hidden_layer(by_pool: list[Tensor], n_random: int, most_products: int) -> tuple[Tensor, Tensor]:
    """Units that suit the features of the states that each pool has seen."""
    seen = torch.cat(by_pool)
    both = _random_units(by_pool, n_random), _product_units(seen, most_products)
    weights, biases = (torch.cat(parts) for parts in zip(*both, strict=True))
    largest = (seen @ weights.T + biases).amax(dim=0).clamp(min=1)
    return weights / largest[:, None], biases / largest


def _random_units(by_pool: list[Tensor], count: int) -> tuple[Tensor, Tensor]:
    """Each bends among the states that were seen.

    Half point from one state to another, which suits values that grow with several queues at once.
    The rest point anywhere, which suits details such as a passing platoon.
    """

    def draw_states() -> Tensor:
        """Unit `i` gets a state from pool `i % len(by_pool)`."""
        each = [states[torch.randint(len(states), (count,))] for states in by_pool]
        return torch.stack(each, dim=1).flatten(0, 1)[:count]

    first, second = draw_states(), draw_states()
    is_directed = (torch.arange(count) < count // 2)[:, None]
    weights = torch.where(is_directed, first - second, torch.randn(first.shape))
    bend = torch.where(is_directed, (first + second) / 2, first)
    return weights, -(weights * bend).sum(dim=1)


def _product_units(seen: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """Each multiplies a flag, such as `queue > 3`, by an amount, such as another queue.

    The values of queues and stocks are close to quadratic, and these products add up to such a
    shape. With both on a scale from 0 to 1, a product is `relu(flag + amount - 1)`.
    """
    low, high = seen.aminmax(dim=0)
    span = torch.where(high > low, high - low, 1.0)
    scaled = (seen - low) / span
    is_amount = ((scaled > 0) & (scaled < 1)).any(dim=0)
    flags = torch.nonzero(~is_amount & (high > low))[:, 0]
    evenest_first = (scaled[:, flags].mean(dim=0) - 0.5).abs().argsort(stable=True)
    pairs = torch.cartesian_prod(flags[evenest_first], torch.nonzero(is_amount)[:, 0])[:most]
    weights = torch.zeros(len(pairs), seen.shape[1]).scatter_(1, pairs, 1.0) / span
    return weights, -1 - weights @ low
