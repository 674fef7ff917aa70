"""The ways in which a user can name seeds."""

import re
from collections.abc import Iterable
from itertools import chain
from typing import Any

from platoon_env.utils import checks

MOST_SEEDS = 10_000
LARGEST_SEED = 2**32 - 1  # that NumPy's global generator takes


def seed_list(name: str, seeds: Any) -> list[int]:
    """The sorted seeds that a count, a list, a range or text such as "0-4,100" stands for."""
    allowed = f"a count, or up to {MOST_SEEDS:,} different seeds, as in 100-109 or 3,5,8"
    given = seeds
    if isinstance(seeds, str) and re.fullmatch(r"\s*-?\d+\s*", seeds):
        seeds = int(seeds)
    elif isinstance(seeds, str):
        parts = seeds.strip().removesuffix(",").split(",")
        spans = [re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part) for part in parts]
        ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) for span in spans if span]
        if len(ranges) < len(parts) or not all(ranges):
            raise ValueError(checks.complaint(name, allowed, given))
        seeds = chain.from_iterable(ranges)
    if not isinstance(seeds, Iterable):
        return list(range(checks.integer(name, seeds, 1, MOST_SEEDS)))
    chosen = [
        checks.integer(f"each of {name}", seed, 0, LARGEST_SEED)
        for seed, _ in zip(seeds, range(MOST_SEEDS + 1), strict=False)
    ]
    if not 0 < len(chosen) <= MOST_SEEDS or len(set(chosen)) < len(chosen):
        raise ValueError(checks.complaint(name, allowed, given))
    return sorted(chosen)


def network_seed_list(given: Any, seeds: list[int]) -> list[int]:
    """A count takes the first of `seeds`, so that tuning seeds cannot slip into a test."""
    if given is None:
        return seeds
    chosen = seed_list("network_seeds", given)
    if not str(given).strip().isdigit() or seeds == list(range(len(seeds))):
        return chosen
    if len(chosen) > len(seeds):
        allowed = f"a list of seeds, or a count of at most the {len(seeds)} chosen"
        raise ValueError(checks.complaint("network_seeds", allowed, given))
    return seeds[: len(chosen)]


def seeds_text(seeds: list[int]) -> str:
    """Sorted seeds as `--seeds` takes them, such as "0-4, 100"."""
    chosen = set(seeds)
    firsts = [seed for seed in seeds if seed - 1 not in chosen]
    lasts = [seed for seed in seeds if seed + 1 not in chosen]
    spans = zip(firsts, lasts, strict=True)
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in spans)
