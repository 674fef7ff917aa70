"""What `PlatoonFamily-v0` points to. Stored datasets name these entry points, so they stay here."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.ids import TIME_LIMIT
from platoon_env.families.config import NO_STATION_YET, FamilyConfig
from platoon_env.families.vector import FamilyVectorEnv
from platoon_env.models.family import DRAWS_A_STATION, Bounds, Family
from platoon_env.models.station import Station
from platoon_env.utils import checks


class FamilyEnv(PlatoonEnv):
    """`PlatoonStation-v0` with a new station at each reset, drawn from `pe.Family`.

    ## Observation Space
    A float32 `Box`: the station's "features", then `2p - 1`, `2q - 1` and `ln(kappa) / 3 - 1`.
    `context=False` leaves those three out, so that the agent must infer them.

    ## Starting State
    As in `PlatoonStation-v0`. `reset(options={"station": station})` chooses the station once.

    ## Arguments
    `p`, `q` and `kappa` are each `(low, high)` or a number, as in `pe.Family`.
    """

    _config: FamilyConfig

    def __init__(
        self,
        p: Bounds = Family.p,
        q: Bounds = Family.q,
        kappa: Bounds = Family.kappa,
        max_queue: int = Family.max_queue,
        context: bool = True,
        initial_queue: int | Sequence[int] = 0,
        render_mode: str | None = None,
        measures: bool = False,
    ) -> None:
        family, context = Family(p, q, kappa, max_queue), checks.flag("context", context)
        config = FamilyConfig(
            Station(max_queue=family.max_queue),  # a stand-in, until the first reset draws one
            obs_type="features",
            render_mode=render_mode,
            measures=measures,
            initial_arguments={"initial_queue": initial_queue},
            family=family,
            context=context,
        )
        super().__init__(config)

    @property
    def family(self) -> Family:
        """The distribution that the stations are drawn from."""
        return self._config.family

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._config.initial(options)  # bad options are refused before anything changes
        chosen = self._config.chosen_station(options)
        gym.Env.reset(self, seed=int(seed) if isinstance(seed, np.integer) else seed)
        # A chosen station uses up the draws too, so that the choice does not shift the traffic.
        drawn = self.family._parameters(self.np_random.random((1, DRAWS_A_STATION)))
        self._use(self._config.at(chosen or drawn.station(0, self.family.max_queue)))
        return super().reset(options=options)

    def _require_shown(self) -> None:
        if self._state is None:
            raise AttributeError(NO_STATION_YET)


def make_vector_env(
    num_envs: int = 1,
    max_episode_steps: int | None = None,
    autoreset_mode: Any = gym.vector.AutoresetMode.NEXT_STEP,
    **arguments: Any,
) -> gym.vector.VectorEnv[Any, Any, Any]:
    """The entry point of `gym.make_vec`."""
    if str(arguments.get("render_mode")).endswith("_list"):
        raise ValueError(
            f"render_mode={arguments['render_mode']!r} needs "
            'make_vec(..., vectorization_mode="sync") for a family'
        )
    for of_make in ("disable_env_checker", "order_enforce"):  # sync mode accepts these
        arguments.pop(of_make, None)
    time_limit = TIME_LIMIT if max_episode_steps is None else max_episode_steps
    return FamilyVectorEnv(FamilyEnv(**arguments)._config, num_envs, time_limit, autoreset_mode)
