"""From the `scenarios` argument of `benchmark` to the scenarios themselves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.storage.files import PathLike
from platoon_env.suite.names import check_name, listed
from platoon_env.suite.scenarios.named import Scenario, drawn_scenarios, fixed_scenarios, from_file
from platoon_env.suite.scenarios.suites import SUITES, Suite
from platoon_env.utils import checks
from platoon_env.utils.importing import made_from


def chosen_scenarios(
    given: Any, file: PathLike | None, discount: float | None, horizon: int | None, suite: Suite
) -> dict[str, Scenario]:
    """`discount` and `horizon` are for the models among them. A named scenario has its own."""
    in_file = from_file(file)
    known = fixed_scenarios() | drawn_scenarios() | in_file
    if given is None:
        given = list(in_file or suite.scenarios)
    everything = [*suite.scenarios | in_file]
    pairs = list(given.items()) if isinstance(given, Mapping) else _named(given, everything)
    if not pairs:
        raise ValueError(checks.complaint("scenarios", "at least one scenario", given))

    chosen: dict[str, Scenario] = {}
    any_model = False
    for name, entry in pairs:
        check_name("a scenario's name", name)
        if isinstance(entry, str) and entry in SUITES and entry not in known:
            raise ValueError(f"{entry} is a suite, not a scenario: pass --suite or suite={entry!r}")
        if isinstance(entry, str) and (entry in known or ":" not in entry):
            scenario = replace(known[checks.choice("a scenario", entry, known)], name=name)
        else:
            model = made_from("the model", entry, {}) if isinstance(entry, str) else entry
            scenario = Scenario(name, problem_of(model, discount, horizon).check())
            if not scenario.problem.initial.is_the_models:
                raise ValueError(
                    f"a scenario begins from its model's start, and the env for {name!r} has "
                    f"{scenario.problem.initial.words}: leave it out, or give the model that start"
                )
            any_model = True
        for others in (chosen, SUITES["classic"].scenarios):
            if not others.get(name, scenario).is_same_as(scenario):
                raise ValueError(f"another scenario has the name {name!r}: name each in a dict")
        chosen[name] = scenario
    if not any_model and (discount, horizon) != (None, None):
        raise ValueError(
            "discount and horizon are for scenarios that are given as models: a named scenario "
            "has its own criterion, which a scenario file can set"
        )
    return chosen


def _named(given: Any, everything: list[str]) -> list[tuple[str, Any]]:
    is_a_list = isinstance(given, str | list | tuple)
    entries = listed("scenarios", given, everything) if is_a_list else [given]
    return [(entry if isinstance(entry, str) else _name_of(entry), entry) for entry in entries]


def _name_of(model: Any) -> str:
    spec = getattr(getattr(model, "unwrapped", None), "spec", None)
    return str(spec.id if spec else model)[:200]
