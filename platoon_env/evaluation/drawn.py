"""What `estimate` needs for an env that draws its model at each reset, from a *family*.

Such an env's setup has the `family`, and its `problem` has the states and actions of them all.
"""

from typing import Any

from platoon_env.evaluation.tapes import Tape, VectorTape
from platoon_env.mdp.env_reading import setups_of
from platoon_env.utils.types import Bools

ENOUGH_STATIONS = 200  # for Student's interval to hold roughly, as the excess is very skewed


def family_of(env: Any) -> Any:
    """The family that an env draws its models from, or None if it has one model."""
    families = [getattr(setup, "family", None) for setup in setups_of(env)]
    if len(set(families)) > 1:
        raise ValueError("the vector env's members differ in their family: pass one of them")
    return families[0] if families else None


def any_model(env: Any) -> Any:
    """One with the states and actions of all that the env draws. Its costs mean nothing."""
    return setups_of(env)[0].problem.model


def models_now(tape: Tape) -> list[Any]:
    """The model that each taped member is in."""
    if isinstance(tape, VectorTape):
        return [core._station_of(member) for member, core in enumerate(tape.cores)]
    return [core._setup.problem.model for core in tape.cores]


def require_unchanged(models: list[Any], tape: Tape, may_differ: Bools) -> None:
    """A run is measured against one model's optimum, so it must have stayed in that model."""
    for before, now, is_excused in zip(models, models_now(tape), may_differ, strict=True):
        if before != now and not is_excused:
            raise ValueError(
                "a wrapper reset the family's env during a run, which drew another station: "
                "pass estimate the env without that wrapper"
            )
