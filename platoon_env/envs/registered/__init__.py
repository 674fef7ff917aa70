"""What Gymnasium's ids point to. Stored datasets name these entry points, so they stay here.

Each env's docstring is its page in the docs, in Markdown. The family's is in `families/single.py`.
"""

from platoon_env.envs.registered.batch import BatchEnv
from platoon_env.envs.registered.corridor import CorridorEnv
from platoon_env.envs.registered.finite_horizon import FiniteHorizonEnv
from platoon_env.envs.registered.model import ModelEnv
from platoon_env.envs.registered.rush_hour import RushHourEnv
from platoon_env.envs.registered.station import StationEnv

ModelVectorEnv = ModelEnv.vector
StationVectorEnv = StationEnv.vector
FiniteHorizonVectorEnv = FiniteHorizonEnv.vector
BatchVectorEnv = BatchEnv.vector
RushHourVectorEnv = RushHourEnv.vector
CorridorVectorEnv = CorridorEnv.vector
