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
    """A new random station in each episode, so that one policy can learn them all.

    ## Description

    Each reset draws `p` and `q` uniformly from their ranges, and `kappa` log-uniformly. The episode
    then follows the rules of [`PlatoonStation-v0`](station.md). `pe.evaluate_family` grades a
    policy exactly on stations that it has not seen:

    ```python
    import gymnasium as gym

    import platoon_env as pe

    env = gym.make("PlatoonFamily-v0", kappa=(5, 50))
    stations = env.unwrapped.family.sample(20, seed=0)  # not those that the env draws
    grades = pe.evaluate_family(pe.threshold_policy(2), env, stations)  # or a network
    ```

    With `context=False` the agent must infer its station from the traffic. That takes memory, so
    it gets an [estimate](../truth.md#an-estimate-where-there-is-no-grade) instead of a grade:

    ```python
    hidden = gym.make_vec("PlatoonFamily-v0", 200, context=False)
    found = pe.estimate(pe.threshold_policy(2), hidden, steps=1000, runs=200)
    ```

    Each run has a new station, listed in `found.stations` and `found.gaps`. Expensive stations
    weigh most in `found.gap`. The average cost leaves out the start of each run, so pass
    `horizon=` to `pe.estimate` to count the mistakes that an agent makes while it learns a station.

    ## Action Space

    0 holds the trucks and 1 dispatches one, as at [the plain station](station.md#action-space).

    ## Observation Space

    A float32 `Box`. It has the plain station's [features](station.md#observation-space), and then
    the *context*: `2 * p - 1`, `2 * q - 1` and `ln(kappa) / 3 - 1`. There is no other `obs_type`.

    ## Rewards

    Minus the cost: 1 for each truck left waiting, and `kappa` for a truck that leaves alone.

    ## Starting State

    The new station has `initial_queue` trucks, and then the first truck and platoon may arrive.
    For a curriculum, `reset(options={"station": pe.Station(...)})` chooses one episode's station.

    ## Episode End

    - Termination: never.
    - Truncation: after 1,000 steps, or `max_episode_steps`.

    ## Information

    As in [`PlatoonStation-v0`](station.md).

    ## Arguments

    | Argument | Default | Meaning |
    |---|---|---|
    | `p` | `(0.2, 0.8)` | The range of the probability of a truck. One number fixes it |
    | `q` | `(0.2, 0.8)` | The same, for the probability of a platoon |
    | `kappa` | `(1.0, 500.0)` | The same, for the price of leaving alone |
    | `max_queue` | `32` | The most trucks that can be left waiting |
    | `context` | `True` | Whether the observation shows `p`, `q` and `kappa` |

    `initial_queue`, `render_mode` and `measures` are
    [the plain station's](station.md#arguments).

    ## Version History

    - v0: The first version.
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
