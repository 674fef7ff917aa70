"""`PlatoonRushHour-v0`. Its rules are in `models/rush_hour.py`."""

from collections.abc import Sequence
from typing import Any

from platoon_env.envs.registered.model import ModelEnv, Span
from platoon_env.models.rush_hour import RushHourStation


class RushHourEnv(ModelEnv):
    """A station whose traffic changes through the day.

    ## Description

    The rules are those of [`PlatoonStation-v0`](station.md), but `p` and `q` are lists. Each entry
    lasts `repeat` slots, and after the last the cycle begins again. The best threshold then depends
    on the time. The default rates are made up.

    ```python
    import gymnasium as gym

    import platoon_env as pe

    env = gym.make("PlatoonRushHour-v0")
    print(pe.solve(env).thresholds[::24])  # 3, 1, 6 and 1, as each of the four periods begins
    ```

    ## Action Space

    0 holds the trucks and 1 dispatches one, as at [the plain station](station.md#action-space).

    ## Observation Space

    | Index | Observation | Min | Max |
    |---|---|---|---|
    | 0 | `queue`: the trucks at the station | 0 | `max_queue + 1` |
    | 1 | `platoon`: 1 if a platoon is passing | 0 | 1 |
    | 2 | `slot`: the place in the cycle, whose length is `len(p) * repeat` | 0 | `cycle - 1` |

    `obs_type="index"` flattens this to one number, in C order. `"features"` gives the plain
    station's [features](station.md#observation-space), and then the sines and the cosines of
    `2 * pi * k * slot / cycle`, for `k` from 1 to 4.

    ## Rewards

    Minus the cost: 1 for each truck left waiting, and `kappa` for a truck that leaves alone.

    ## Starting State

    The station has `initial_queue` trucks in slot `initial_slot`, and then the first truck and
    platoon may arrive. The options `"queue"`, `"slot"` and `"state"` of `reset` start one episode
    elsewhere. If the cycle is longer than the time limit, give `initial_slot` a range, so that
    training sees all of it.

    ## Episode End

    - Termination: never.
    - Truncation: after 1,000 steps, or `max_episode_steps`.

    ## Information

    As in [`PlatoonStation-v0`](station.md).

    ## Arguments

    | Argument | Default | Meaning |
    |---|---|---|
    | `p` | `(0.15, 0.7, 0.35, 0.6)` | The probability of a truck in each period, from 0 to 1 |
    | `q` | `(0.3, 0.45, 0.7, 0.35)` | The probability of a platoon in each period, from 0 to 1 |
    | `kappa` | `20.0` | The price of leaving alone |
    | `repeat` | `24` | The slots in each period |
    | `max_queue` | `32` | The most trucks that can be left waiting |
    | `initial_slot` | `0` | The first slot: a number, or `[low, high]` |

    `obs_type`, `initial_queue`, `render_mode` and `measures` are
    [the plain station's](station.md#arguments).

    ## Version History

    - v0: The first version.
    """

    def __init__(
        self,
        p: Sequence[float] = RushHourStation.p,
        q: Sequence[float] = RushHourStation.q,
        kappa: float = RushHourStation.kappa,
        repeat: int = RushHourStation.repeat,
        max_queue: int = 32,
        obs_type: str = "state",
        initial_queue: Span = 0,
        initial_slot: Span = 0,
        render_mode: str | None = None,
        measures: bool = False,
    ) -> None:
        station = RushHourStation(p, q, kappa, repeat, max_queue)
        starts: dict[str, Any] = {"initial_queue": initial_queue, "initial_slot": initial_slot}
        super().__init__(station, obs_type, None, render_mode, measures=measures, **starts)
