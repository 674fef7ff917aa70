"""Models by name, for env ids, files and flags."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import gymnasium as gym

from platoon_env.mdp.features import label_features, plain_features
from platoon_env.mdp.model import Model, State, env_spec
from platoon_env.mdp.space import StateSpace
from platoon_env.mdp.tables import Tables
from platoon_env.mdp.traits import Traits
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints


class Registration(NamedTuple):
    model_class: type[Any]  # a dataclass whose fields are its arguments, all of them JSON values
    env_id: str


MODELS: dict[str, Registration] = {}


def register(name: str, model_class: type[Model], env_id: str, entry: str | None = None) -> None:
    """Give a built-in model its env id, and its name in files, scenarios and `--model`.

    The env takes the model's arguments and those of `Model.make_env`. `entry` instead names an env
    class of its own in `envs/registered.py`, as "Batch" names `BatchEnv`.
    """
    MODELS[name] = Registration(model_class, env_id)
    spec = env_spec(env_id, entry) if entry else env_spec(env_id, model=name)
    gym.registry.setdefault(env_id, spec)


def name_of(model: Model) -> str | None:
    """The name of a built-in model. A subclass of one has none, since its rules may differ."""
    names = (name for name, entry in MODELS.items() if type(model) is entry.model_class)
    return next(names, None)


def arguments_of(name: str) -> list[str]:
    return [field.name for field in fields(MODELS[name].model_class)]


def build(name: Any, arguments: Mapping[str, Any]) -> Model:
    """The built-in model of this name."""
    name = checks.choice("model", name, MODELS)
    for key in arguments:
        checks.choice(f"an argument of the {name} model", key, arguments_of(name))
    model: Model = MODELS[name].model_class(**arguments)
    return model


def to_record(traits: Traits) -> dict[str, Any]:
    """A model as JSON values: a built-in one's name and arguments, or else a description."""
    name = name_of(traits.model)
    return traits.record() if name is None else {"model": name, **asdict(traits.model)}


def from_record(record: Mapping[str, Any]) -> Model:
    """The model that `to_record` described. This never imports what the record names."""
    arguments = dict(record)
    name = arguments.pop("model")
    return RecordedModel(dict(record)) if name == "custom" else build(name, arguments)


class RecordedModel(Model):
    """What a file knows of a user's model: its name, axes and number of actions, but no rules."""

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record
        self._traits().space  # noqa: B018 - a damaged record fails here, while its file is open

    @property
    def axes(self) -> Mapping[str, int]:
        return dict(self._record["axes"])

    @property
    def actions(self) -> Sequence[Any]:
        return range(self._record["actions"])

    def decide(self, state: State, action: int) -> None:
        raise self._no_rules()

    def arrivals(self, afterstate: Any) -> Iterable[tuple[float, State]]:
        raise self._no_rules()

    def features(self, states: Ints) -> Array:
        if self._record["features"] == "Model.features":
            return plain_features(self.shape, states)
        if self._record["features"] == "MDP.features":
            return label_features(self.shape[0], states)
        raise ValueError(f"the features of {self} are not in the file: pass a state or its index")

    def _no_rules(self) -> ValueError:
        return ValueError(
            f"the file names the model {self} ({self._record['class']}), but does not hold its "
            "rules: pass the model itself, or on the command line --model module:Class"
        )

    def _traits(self) -> Traits:
        return _RecordedTraits(self)

    def __repr__(self) -> str:
        return str(self._record["description"])


class _RecordedTraits(Traits):
    def __init__(self, model: RecordedModel) -> None:
        super().__init__(model)
        shape = tuple(checks.integer("an axis", size, 1) for size in model.axes.values())
        has_slots = model._record["has_slots"]
        self.space = StateSpace(tuple(model.axes), shape, len(model.actions), has_slots)

    @property
    def ends(self) -> bool:
        return False  # its criterion was checked before it was saved

    def build_tables(self) -> Tables:
        raise self.model._no_rules()

    def record(self) -> dict[str, Any]:
        return dict(self.model._record)
