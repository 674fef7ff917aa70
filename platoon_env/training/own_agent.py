"""Training a user's `train(task)` in this process, as one trial of the benchmark."""

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle

from platoon_env.agents.run import Run
from platoon_env.agents.train import Progress
from platoon_env.core.problem import Problem
from platoon_env.storage.files import jsonable
from platoon_env.suite.agents.roster import described, home_of, name_of_function
from platoon_env.suite.running.agent_code import needs_of
from platoon_env.suite.running.trial import Trial
from platoon_env.suite.scenarios.suites import DEFAULT_SUITE, SUITES, TRACKS
from platoon_env.suite.seed_lists import LARGEST_SEED
from platoon_env.suite.store.records import Key
from platoon_env.training.records import run_of, stored_policy
from platoon_env.utils import checks
from platoon_env.utils.borrowing import seeded_globals


def train_own(
    train: Callable[[Any], Any],
    problem: Problem,
    steps: float | None,
    seed: int,
    track: str,
    progress: Progress,
) -> Run:
    settings = described(train).settings
    budget = checks.step_count(SUITES[DEFAULT_SUITE].steps if steps is None else steps)
    checks.integer("seed, for your own agent,", seed, 0, LARGEST_SEED)
    key = Key(checks.choice("track", track, TRACKS), name_of_function(train), "", seed)
    if not problem.initial.is_the_models:
        raise ValueError(
            f"a task begins from its model's start, and this env has {problem.initial.words}: "
            "pass the model, and give that argument to task.make_env"
        )
    with _as_in_a_benchmark(train, seed):
        outcome = Trial(key, problem, budget, train).measure(lambda done: progress(done, budget))
    progress(budget, budget)
    record = jsonable(outcome.record) | {"settings": settings}
    policy = stored_policy(record, problem)
    if policy is None and outcome.grade is not None:  # too large for a record
        policy = outcome.grade.policy
    return run_of(record, problem, budget, policy, outcome.answer)


@contextmanager
def _as_in_a_benchmark(train: Any, seed: int) -> Iterator[None]:
    """Seed the global generators, and let a copy of a policy have its own copy of its module."""
    own_modules, uses_torch = needs_of(train, home_of(train))
    if uses_torch:  # or an import inside the agent's function would come after the seed
        importlib.import_module("torch")
    copied = set(cloudpickle.list_registry_pickle_by_value())
    with seeded_globals(seed), ExitStack() as undo:
        for name in (own_modules.keys() & sys.modules.keys()) - copied:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield
