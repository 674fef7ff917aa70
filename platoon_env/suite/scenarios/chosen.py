"""From the arguments of `benchmark` to its scenarios, and their budget."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.storage.files import PathLike
from platoon_env.suite.names import check_name, listed
from platoon_env.suite.scenarios import named
from platoon_env.suite.scenarios.named import Scenario
from platoon_env.suite.scenarios.suites import SUITES, Suite
from platoon_env.suite.store.settings import settings_text
from platoon_env.utils import checks
from platoon_env.utils.importing import made_from


def chosen_scenarios(
    given: Any,
    file: PathLike | None,
    criterion: tuple[float | None, int | None],
    arguments: dict[str, Any],
    suite: Suite,
) -> dict[str, Scenario]:
    """The `criterion` is for the models among them, and `arguments` for a "module:Class"."""
    tables = named.tables_in(file)
    pairs = _named(
        [*(tables or suite.scenarios)] if given is None else given, [*suite.scenarios, *tables]
    )
    places = {entry for _, entry in pairs if isinstance(entry, str) and ":" in entry}
    # To name a model that the file uses is to let the file import it.
    of_the_file = places & {str(table.get("model")) for table in tables.values()}
    pairs = [pair for pair in pairs if not isinstance(pair[1], str) or pair[1] not in of_the_file]
    in_file = named.from_file(file, {place: {} for place in of_the_file})
    known = named.fixed_scenarios() | named.drawn_scenarios() | in_file
    if arguments and not places - of_the_file - known.keys():
        raise ValueError(
            "--set (arguments=) is for a scenario that is given as module:Class: any other has "
            "its own arguments, which a scenario file can set"
        )

    chosen: dict[str, Scenario] = {}
    any_model = False
    for name, entry in pairs or _named([*in_file], []):
        check_name("a scenario's name", name)
        if isinstance(entry, str) and entry in SUITES and entry not in known:
            raise ValueError(f"{entry} is a suite, not a scenario: pass --suite or suite={entry!r}")
        if isinstance(entry, str) and (entry in known or ":" not in entry):
            scenario = replace(known[checks.choice("a scenario", entry, known)], name=name)
        else:
            model = entry
            if isinstance(entry, str):
                model = made_from("the model", entry, arguments)
                if arguments and name == entry:
                    name = f"{entry}({settings_text(dict(sorted(arguments.items())))})"[:200]
            scenario = Scenario(name, problem_of(model, *criterion).check())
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
    if not any_model and criterion != (None, None):
        raise ValueError(
            "discount and horizon are for scenarios that are given as models: a named scenario "
            "has its own criterion, which a scenario file can set"
        )
    return chosen


def budget_of(scenarios: Mapping[str, Scenario], suite: Suite) -> int:
    """That of their own suite. A user's scenarios take that of the others, or else of `suite`."""
    homes = [one for one in SUITES.values() if any(map(one.lists, scenarios.values()))] or [suite]
    if len(homes) > 1:
        each = ", ".join(f"{one.name} has {one.steps:,}" for one in homes)
        raise ValueError(
            f"these scenarios are of suites with different budgets ({each}), and a benchmark has "
            "one: pass --steps (steps=), or run them apart"
        )
    return homes[0].steps


def _named(given: Any, everything: list[str]) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return checks.entries("scenarios", list(given.items()), "at least one scenario")
    is_a_list = isinstance(given, str | list | tuple)
    entries = listed("scenarios", given, everything) if is_a_list else [given]
    return [(entry if isinstance(entry, str) else _name_of(entry), entry) for entry in entries]


def _name_of(model: Any) -> str:
    spec = getattr(getattr(model, "unwrapped", None), "spec", None)
    return str(spec.id if spec else model)[:200]
