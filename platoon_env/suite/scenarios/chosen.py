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

_ONLY_FOR_MODELS = (
    "{} for scenarios that are given {} alone. One of a suite or of a scenario file has its own "
    "arguments and criterion: write yours in a file's table"
)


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
    texts = {entry for _, entry in pairs if isinstance(entry, str)}
    # To name a model that the file uses is to let the file import it.
    allowed = {text for text in texts if ":" in text} & {
        str(t.get("model")) for t in tables.values()
    }
    in_file = named.from_file(file, {text: {} for text in allowed}, texts - allowed)
    known = named.fixed_scenarios() | named.drawn_scenarios() | in_file
    classes = [text for text in texts if ":" in text and text not in {*allowed, *known}]
    if tables and classes and not texts & {*allowed, *tables}:
        raise ValueError(f'no scenario of {file} has model = "{classes[0]}": add that line to each')
    if arguments and not classes:
        raise ValueError(_ONLY_FOR_MODELS.format("--set (arguments=) is", "as module:Class"))

    chosen: dict[str, Scenario] = {}
    any_model = False
    pairs = [(name, one) for name, one in pairs if not (isinstance(one, str) and one in allowed)]
    for name, entry in pairs or [(name, name) for name in in_file]:
        check_name("a scenario's name", name)
        if not isinstance(entry, str) or entry in classes:
            scenario, any_model = _of_a_model(name, entry, criterion, arguments), True
        elif entry in SUITES and entry not in known:
            raise ValueError(f"{entry} is a suite, not a scenario: pass --suite or suite={entry!r}")
        else:
            scenario = replace(known[checks.choice("a scenario", entry, known)], name=name)
        for others in (chosen, SUITES["classic"].scenarios):
            if not others.get(scenario.name, scenario).is_same_as(scenario):
                raise ValueError(f"another scenario has the name {name!r}: name each in a dict")
        chosen[scenario.name] = scenario
    if not any_model and criterion != (None, None):
        raise ValueError(_ONLY_FOR_MODELS.format("discount and horizon are", "as models"))
    return chosen


def _of_a_model(name: str, model: Any, criterion: Any, arguments: dict[str, Any]) -> Scenario:
    if isinstance(model, str):
        if arguments and name == model:
            name = f"{name}({settings_text(dict(sorted(arguments.items())))})"[:200]
        model = made_from("the model", model, arguments)
    problem = problem_of(model, *criterion).check()
    if not problem.initial.is_the_models:
        raise ValueError(
            f"a scenario begins from its model's start, and the env for {name!r} has "
            f"{problem.initial.words}: leave it out, or give the model that start"
        )
    return Scenario(name, problem)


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
