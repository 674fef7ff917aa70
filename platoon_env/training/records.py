"""From the record of a benchmark's trial to a `Run`."""

from typing import Any

import numpy as np

from platoon_env.agents.run import Run
from platoon_env.core.problem import Problem
from platoon_env.storage.runs import Curve
from platoon_env.suite.store.records import Record
from platoon_env.utils.types import Array


def run_of(
    record: Record, problem: Problem, budget: int, policy: Array | None, model: Any = None
) -> Run:
    """The record of a failed trial has no more than its key and its error."""
    curve = record.get("curve", {"steps": [], "gaps": []})
    return Run(
        _problem=problem,
        agent=record["agent"],
        seed=record["seed"],
        track=record["track"],
        steps=budget,
        seconds=record.get("seconds", 0.0),
        policy=policy,
        curve=Curve(np.array(curve["steps"], np.int64), np.array(curve["gaps"], float)),
        settings=record["settings"],
        versions=record.get("versions", {}),
        model=model,
        error=record.get("error"),
        _last_gap_is_exact=not record.get("estimated"),
    )


def stored_policy(record: Record, problem: Problem) -> Array | None:
    """A record lists an action for each state, or the probabilities of all."""
    if "policy" not in record:
        return None
    listed = np.array(record["policy"])
    return listed.reshape(*problem.grid.shape, *listed.shape[1:])
