"""A reinforcement-learning environment where you always know the right answer.

Importing this package registers its env ids, such as `PlatoonStation-v0`, with Gymnasium. The names
in `__all__` are the public interface. Each is imported when it is first used.
"""

from platoon_env import _startup  # noqa: F401 - first, since Ctrl-C may come during the others

# isort: split
import importlib
from typing import TYPE_CHECKING, Any

from platoon_env._version import __version__ as __version__
from platoon_env.envs import ids  # noqa: F401

if TYPE_CHECKING:
    from platoon_env import closed_form as closed_form, literature as literature
    from platoon_env.agents.run import Run as Run
    from platoon_env.agents.task import Task as Task
    from platoon_env.core.mdp import MDP as MDP
    from platoon_env.core.trust import NotExactError as NotExactError, trust as trust
    from platoon_env.diagnosis.diagnose import diagnose as diagnose
    from platoon_env.diagnosis.findings import Diagnosis as Diagnosis
    from platoon_env.evaluation.estimate import estimate as estimate
    from platoon_env.evaluation.estimate_result import Estimate as Estimate
    from platoon_env.evaluation.evaluate import evaluate as evaluate
    from platoon_env.evaluation.grade import Grade as Grade
    from platoon_env.evaluation.gradient import policy_gradient as policy_gradient
    from platoon_env.evaluation.heuristics import simple_rules as simple_rules
    from platoon_env.evaluation.mistakes import Mistake as Mistake
    from platoon_env.evaluation.regret import RecordRegret as RecordRegret
    from platoon_env.evaluation.simulate import Simulation as Simulation, simulate as simulate
    from platoon_env.evaluation.solution import Solution as Solution
    from platoon_env.evaluation.solve import iterates as iterates, solve as solve
    from platoon_env.families.evaluate import evaluate_family as evaluate_family
    from platoon_env.models.batch import BatchStation as BatchStation
    from platoon_env.models.corridor import Corridor as Corridor
    from platoon_env.models.family import Family as Family
    from platoon_env.models.model import Model as Model
    from platoon_env.models.rush_hour import RushHourStation as RushHourStation
    from platoon_env.models.station import Station as Station
    from platoon_env.plots.curves import plot_curve as plot_curve
    from platoon_env.plots.frontier import frontier as frontier
    from platoon_env.plots.policies import plot_policy as plot_policy
    from platoon_env.policies.forms.policy import batched as batched
    from platoon_env.policies.forms.thresholds import threshold_policy as threshold_policy
    from platoon_env.sites.counts.read import Counts as Counts, read_counts as read_counts
    from platoon_env.sites.plan import SitePlan as SitePlan
    from platoon_env.sites.planning import plan_site as plan_site
    from platoon_env.suite.benchmark import benchmark as benchmark, load_benchmark as load_benchmark
    from platoon_env.suite.results import Results as Results
    from platoon_env.training.load import load_run as load_run
    from platoon_env.training.train import train as train, train_many as train_many

_NAMES_BY_MODULE = {
    "agents.run": "Run",
    "agents.task": "Task",
    "core.mdp": "MDP",
    "core.trust": "NotExactError trust",
    "diagnosis.diagnose": "diagnose",
    "diagnosis.findings": "Diagnosis",
    "evaluation.estimate": "estimate",
    "evaluation.estimate_result": "Estimate",
    "evaluation.evaluate": "evaluate",
    "evaluation.grade": "Grade",
    "evaluation.gradient": "policy_gradient",
    "evaluation.heuristics": "simple_rules",
    "evaluation.mistakes": "Mistake",
    "evaluation.regret": "RecordRegret",
    "evaluation.simulate": "Simulation simulate",
    "evaluation.solution": "Solution",
    "evaluation.solve": "iterates solve",
    "families.evaluate": "evaluate_family",
    "models.batch": "BatchStation",
    "models.corridor": "Corridor",
    "models.family": "Family",
    "models.model": "Model",
    "models.rush_hour": "RushHourStation",
    "models.station": "Station",
    "plots.curves": "plot_curve",
    "plots.frontier": "frontier",
    "plots.policies": "plot_policy",
    "policies.forms.policy": "batched",
    "policies.forms.thresholds": "threshold_policy",
    "sites.counts.read": "Counts read_counts",
    "sites.plan": "SitePlan",
    "sites.planning": "plan_site",
    "suite.benchmark": "benchmark load_benchmark",
    "suite.results": "Results",
    "training.load": "load_run",
    "training.train": "train train_many",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
_SUBMODULES = ("closed_form", "literature")

__all__ = sorted(["__version__", *_SUBMODULES, *_MODULE_OF])

if not TYPE_CHECKING:  # so that a type checker still finds a misspelt name

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f"platoon_env.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'platoon_env' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"platoon_env.{_MODULE_OF[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
