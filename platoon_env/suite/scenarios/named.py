"""Named problems: those of the suites, and users' own from a TOML file."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platoon_env.core.criterion import Criterion
from platoon_env.core.problem import Problem
from platoon_env.models.names import MODELS, arguments_of, station_from
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.sites import highway_401
from platoon_env.storage.files import PathLike, as_path
from platoon_env.storage.problems import problem_from_dict, problem_to_dict
from platoon_env.suite.names import check_name
from platoon_env.suite.scenarios.distributions import station_of
from platoon_env.utils import checks
from platoon_env.utils.importing import made_from

SUITE_VERSION = 1
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]  # those that editors save in
_OWN_KEYS = ["about", "tuned", "discount", "horizon", "model"]
_KEYS = _OWN_KEYS + list({key: 0 for model in MODELS for key in arguments_of(model)})


@dataclass(frozen=True)
class Scenario:
    """`tuned` marks one that our agents' recipes were chosen on.

    With a `distribution`, each seed has a model of its own, and `problem` is only that of seed 0.
    """

    name: str
    problem: Problem
    about: str = ""
    tuned: bool = False
    distribution: str = ""

    def problem_for(self, seed: int) -> Problem:
        if not self.distribution:
            return self.problem
        return Problem(station_of(self.distribution, seed), self.problem.criterion)

    def is_same_as(self, other: "Scenario") -> bool:
        """Whether every seed has the same problem in both."""
        return (self.distribution, self.problem) == (other.distribution, other.problem)

    def __str__(self) -> str:
        law = f"A model for each seed, drawn from {self.distribution}"
        return f"{law if self.distribution else self.problem.model}, {self.problem.criterion}"

    def to_dict(self) -> dict[str, Any]:
        distribution = {"law": self.distribution} if self.distribution else {}
        return {
            "about": self.about,
            "tuned": self.tuned,
            **distribution,
            **problem_to_dict(self.problem),
        }

    @classmethod
    def from_dict(cls, name: str, values: dict[str, Any]) -> "Scenario":
        problem = problem_from_dict(values)
        return cls(name, problem, values["about"], values["tuned"], values.get("law", ""))


def _ours(file: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(file).read_text("utf-8"))


def packaged(file: str) -> dict[str, Scenario]:
    """Those of a suite's file, each with one model or a `distribution` of them."""
    scenarios = {}
    for name, table in _ours(file).items():
        if "distribution" in table:
            problem = Problem(station_of(table["distribution"], 0), Criterion())
            scenarios[name] = Scenario(name, problem, **table)
        else:
            scenarios[name] = _scenario(name, table, {})
    return scenarios


def classic() -> dict[str, Scenario]:
    return packaged("scenarios.toml")


def drawn_scenarios() -> dict[str, Scenario]:
    """Those with a model for each seed."""
    return packaged("drawn.toml") | packaged("literature.toml")


def fixed_scenarios() -> dict[str, Scenario]:
    """Those with one model each. A user's own may take any name but the classic suite's."""
    problem = Problem(highway_401.station(), Criterion())
    highway = Scenario("highway-401", problem, highway_401.ABOUT)
    return classic() | {highway.name: highway} | packaged("corridors.toml")


def from_file(
    file: PathLike | None,
    named: Mapping[str, dict[str, Any]] | None = None,
    wanted: Collection[str] = (),
) -> dict[str, Scenario]:
    """A user's scenarios. A table's `model` may be a "module:Class" that the user has `named`.

    So a file never causes an import. `named` has any arguments that replace the file's. If only
    some scenarios are `wanted`, the other tables of that kind are left out.
    """
    scenarios = {}
    for name, table in tables_in(file).items():
        if ":" in str(table.get("model")) and wanted and name not in wanted:
            continue
        try:
            scenarios[name] = _scenario(name, table, named or {})
        except (TypeError, ValueError) as error:
            raise ValueError(f"{file}, scenario {name!r}: {error}") from None
    return scenarios


def tables_in(file: PathLike | None) -> dict[str, dict[str, Any]]:
    import charset_normalizer

    if file is None:
        return {}
    path = as_path("scenario_file", file)
    decoded = charset_normalizer.from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS).best()
    if decoded is None:
        raise ValueError(f"{path} is not a text file: save it as UTF-8")
    text = re.sub("\r\n?", "\n", str(decoded))
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None
    if not tables:
        raise ValueError(f"{path} has no scenario: start each with its name, as in [my-station]")
    for name in tables.keys() & {"all", *_ours("scenarios.toml")}:
        raise ValueError(f"{path}: the name {name!r} belongs to the classic suite: choose another")
    for name in (name for name, table in tables.items() if not isinstance(table, dict)):
        raise ValueError(f"{path}: {name} comes before any scenario's name, such as [my-station]")
    return tables


def _hint(text: str, error: str) -> str:
    lines, place = text.rstrip().split("\n"), re.search(r"line (\d+)", error)
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:200]
    if re.search(r"=\s*-?\d+,\d", line):
        return f": {line!r} has a decimal comma; write a point, as in 0.45"
    if "\N{NO-BREAK SPACE}" in line:
        return f": {line!r} has a no-break space, as text from a web page may; type a plain one"
    return f": {line!r}"


def _scenario(name: str, table: dict[str, Any], named: Mapping[str, dict[str, Any]]) -> Scenario:
    check_name("a scenario's name", name)
    values = dict(table)
    about, tuned = values.pop("about", ""), checks.flag("tuned", values.pop("tuned", False))
    if not isinstance(about, str):
        raise TypeError(checks.complaint("about", "text in quotes", about))
    criterion = values.pop("discount", None), values.pop("horizon", None)
    if ":" not in str(values.get("model")):
        checks.choice('model (or your "module:Class")', values.get("model", "station"), MODELS)
        for key in values:
            checks.choice("a key", key, _KEYS)
        return Scenario(
            name, Problem(station_from(values), Criterion(*criterion)).check(), about, tuned
        )
    if (place := str(values.pop("model"))) not in named:
        raise ValueError(
            f"a file never causes an import. If you trust {place}, name it yourself too: in a "
            "benchmark's --scenarios, or as another command's --model"
        )
    model = made_from("the model", place, values | named[place])
    return Scenario(name, problem_of(model, *criterion).check(), about, tuned)
