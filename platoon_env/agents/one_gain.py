"""Refusing a task that a learner with a single estimate of the average reward cannot learn."""

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.exact.solve.optimum import optimum_of


def require_one_gain(problem: Problem) -> None:
    """The optimal average cost must be the same in all the states that a learner can be in.

    This asks the solver, before any training. Nothing of its answer reaches the learner.
    """
    if problem.criterion.name != "average":
        return
    by_afterstate = optimum_of(problem).values.gain
    if not isinstance(by_afterstate, np.ndarray):
        return
    tables = problem.stationary.tables()
    gains = by_afterstate[tables.after[tables.reachable()]].min(axis=1)
    if np.ptp(gains) > 1e-9 * np.abs(gains).max():
        raise ValueError(
            f"the optimal average cost of {problem.model} differs from state to state (from "
            f"{gains.min():.6g} to {gains.max():.6g}), and Q-learning and PPO learn only one such "
            "cost: pass a discount, such as discount=0.99, or a horizon"
        )
