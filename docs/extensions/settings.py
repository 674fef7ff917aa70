"""A table of each learner's settings, from its recipe."""

import inspect
import math
from dataclasses import fields
from typing import Any

from platoon_env.agents.recipes import CORRIDOR_RECIPES, RECIPES, ReplayRecipe

TITLES = {"q-learning": "Q-learning", "ppo": "PPO", "psrl": "PSRL"}


def tables() -> str:
    return "\n\n".join(map(_table, RECIPES))


def _table(agent: str) -> str:
    recipe, variants = RECIPES[agent], {"on a corridor": CORRIDOR_RECIPES[agent]}
    if agent == "q-learning":
        variants["with replay"] = ReplayRecipe
    lines = [f"### {TITLES[agent]}", "", inspect.cleandoc(recipe.__doc__ or ""), ""]
    lines += ["| Setting | Default | Range | Meaning |", "|---|---|---|---|"]
    for setting in fields(recipe):
        defaults = [_number(setting.default)]
        for where, variant in variants.items():
            other = getattr(variant, setting.name)
            if other != setting.default and setting.name != "replay":  # which picks its variant
                defaults.append(f"{_number(other)} {where}")
        allowed = " to ".join(map(_number, setting.metadata["range"]))
        cells = f"`{setting.name}`", "; ".join(defaults), allowed, setting.metadata["meaning"]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _number(value: Any) -> str:
    """Such as 0.2, 1,024 or 1e9."""
    if isinstance(value, int):
        return f"{value:,}" if value < 10**9 else f"10<sup>{math.log10(value):g}</sup>"
    return f"{value:g}".replace("e+0", "e").replace("e-0", "e-")
