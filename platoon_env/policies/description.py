"""The line of a grade that says what was graded."""

from dataclasses import dataclass

from platoon_env.mdp.policy import PolicyTable
from platoon_env.policies.view import Caveats, View

BY_STATE = "read by state"


@dataclass(frozen=True)
class Description:
    """How a policy was read. It holds only words, so a grade keeps no env or network alive."""

    form: str  # as "a function"
    manner: str  # as "greedy"
    observations: str = BY_STATE
    caveats: Caveats = Caveats()  # noqa: RUF009

    def line(self, start: str) -> str:
        """`start` is where the cost is counted from, as "an empty station"."""
        probed, known_by_name, reward_wrappers, own_starts = self.caveats
        parts = [f"{self.form}, {self.manner}, {self.observations}", f"from {start}"]
        if own_starts:
            parts[-1] += f", NOT from the env's {', '.join(own_starts)}"
        if probed:
            parts.append(f"wrappers only probed: {', '.join(probed)}")
        if known_by_name:
            parts.append(f"wrappers known only by name: {', '.join(known_by_name)}")
        if reward_wrappers:
            parts.append(f"reward changes ignored: {', '.join(reward_wrappers)}")
        return "; ".join(parts)


@dataclass(frozen=True, eq=False)
class DescribedTable(PolicyTable):
    """What `read_policy` returns."""

    description: Description


def observations_in(view: View) -> str:
    """As 'shown "features" through VecNormalize (statistics of 4,096 observations)'."""
    words = f'"{view.observer.obs_type}" observations'
    if view.observer.obs_type == "state":
        words += f" ({', '.join(view.problem.space.axes)})"
    if not view.transforms:
        return f"shown raw {words}"
    counts = {found.wrapper: found.observations for found in view.statistics}
    names = [
        f"{name} (statistics of {counts[name]:,.0f} observations)" if name in counts else name
        for transform in view.transforms
        for name in transform.names
    ]
    return f"shown {words} through {', '.join(names)}"


def manner_of(table: PolicyTable) -> str:
    is_certain = table.is_deterministic or bool((table.choices.max(axis=-1) == 1).all())
    return "deterministic" if is_certain else "stochastic"
