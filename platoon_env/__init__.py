"""A reinforcement-learning environment where you always know the right answer.

Importing this package registers its env ids, such as `PlatoonStation-v0`, with Gymnasium. The names
in `__all__` are the public interface.
"""

from platoon_env import closed_form, literature
from platoon_env._version import __version__
from platoon_env.agents.run import Run, load_run
from platoon_env.agents.task import Task
from platoon_env.agents.train import train, train_many
from platoon_env.core.mdp import MDP
from platoon_env.core.model import Model
from platoon_env.core.trust import NotExactError, trust
from platoon_env.evaluation.estimate import Estimate, estimate
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.gradient import policy_gradient
from platoon_env.evaluation.mistakes import Mistake
from platoon_env.evaluation.regret import RecordRegret
from platoon_env.evaluation.rules import simple_rules
from platoon_env.evaluation.simulate import Simulation, simulate
from platoon_env.evaluation.solution import Solution
from platoon_env.evaluation.solve import iterates, solve
from platoon_env.families.evaluate import evaluate_family
from platoon_env.families.family import Family
from platoon_env.plots.curves import plot_curve
from platoon_env.plots.frontier import frontier
from platoon_env.plots.policies import plot_policy
from platoon_env.policies.policy import batched
from platoon_env.sites.counts.read import Counts, read_counts
from platoon_env.sites.plan import SitePlan
from platoon_env.sites.planning import plan_site
from platoon_env.stations.batch import BatchStation
from platoon_env.stations.corridor.model import Corridor
from platoon_env.stations.plain import Station
from platoon_env.stations.rush_hour import RushHourStation
from platoon_env.stations.thresholds import threshold_policy
from platoon_env.suite.benchmark import benchmark, load_benchmark
from platoon_env.suite.results import Results

__all__ = [
    "MDP",
    "BatchStation",
    "Corridor",
    "Counts",
    "Estimate",
    "Family",
    "Grade",
    "Mistake",
    "Model",
    "NotExactError",
    "RecordRegret",
    "Results",
    "Run",
    "RushHourStation",
    "Simulation",
    "SitePlan",
    "Solution",
    "Station",
    "Task",
    "__version__",
    "batched",
    "benchmark",
    "closed_form",
    "estimate",
    "evaluate",
    "evaluate_family",
    "frontier",
    "iterates",
    "literature",
    "load_benchmark",
    "load_run",
    "plan_site",
    "plot_curve",
    "plot_policy",
    "policy_gradient",
    "read_counts",
    "simple_rules",
    "simulate",
    "solve",
    "threshold_policy",
    "train",
    "train_many",
    "trust",
]
