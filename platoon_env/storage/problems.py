"""A model and its criterion as JSON values, and the way back."""

from dataclasses import asdict
from typing import Any

from platoon_env.core.criterion import Criterion
from platoon_env.core.problem import Problem
from platoon_env.models.kinds import grid_of
from platoon_env.models.names import build, class_name, name_of
from platoon_env.models.record import ModelRecord
from platoon_env.utils.text import shortened


def model_to_dict(problem: Problem) -> dict[str, Any]:
    """A built-in model's name and arguments, or else a description of it."""
    model, name = problem.model, name_of(problem.model)
    if name is not None:
        return {"model": name, **asdict(model)}
    if isinstance(model, ModelRecord):
        return dict(model.stored)
    grid = problem.base_grid
    return {
        "model": "custom",
        "class": class_name(type(model)),
        "description": shortened(str(model)),
        "axes": [list(axis) for axis in zip(grid.axes, grid.shape, strict=True)],
        "actions": grid.n_actions,
        "has_slots": grid.has_slots,
        "features": model.features.__qualname__,
        "sha256": problem.stationary.tables().digest,
    }


def problem_to_dict(problem: Problem) -> dict[str, Any]:
    criterion = problem.criterion
    return {"station": model_to_dict(problem), "criterion": criterion.name, **asdict(criterion)}


def problem_from_dict(values: dict[str, Any]) -> Problem:
    """This never imports what a file names. A user's model comes back as a `ModelRecord`."""
    arguments, criterion = dict(values["station"]), Criterion(values["discount"], values["horizon"])
    name = arguments.pop("model")
    if name != "custom":
        return Problem(build(name, arguments), criterion)
    record = ModelRecord(dict(values["station"]))
    grid_of(record)  # a damaged record fails here, while its file is open
    return Problem(record, criterion)
