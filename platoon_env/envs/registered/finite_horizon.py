"""`PlatoonFiniteHorizon-v0`. Its rules are in `models/station.py`."""

from typing import Any

from platoon_env.envs.registered.model import ModelEnv, Span
from platoon_env.models.station import Station
from platoon_env.utils import checks


class FiniteHorizonEnv(ModelEnv):
    """A station that closes after `horizon` slots.

    ## Description

    The rules are those of [`PlatoonStation-v0`](station.md), but the aim is the best total reward
    of an episode. Trucks that are still waiting at the end cost nothing more. So the best threshold
    changes with time, and in the last slots no truck should leave alone.

    ```python
    import gymnasium as gym

    import platoon_env as pe

    env = gym.make("PlatoonFiniteHorizon-v0", horizon=50)
    print(pe.solve(env).thresholds[0])  # 4, in the first slot
    ```

    ## Action Space

    0 holds the trucks and 1 dispatches one, as at [the plain station](station.md#action-space).

    ## Observation Space

    | Index | Observation | Min | Max |
    |---|---|---|---|
    | 0 | `queue`: the trucks at the station | 0 | `max_queue + 1` |
    | 1 | `platoon`: 1 if a platoon is passing | 0 | 1 |
    | 2 | `slot`: the slots that have gone | 0 | `horizon` |

    `obs_type="index"` flattens this to one number, in C order. `"features"` gives the plain
    station's [features](station.md#observation-space), then `left / horizon`, and then
    `left > mark` for each mark below `horizon`, where `left = horizon - slot`.

    ## Rewards

    Minus the cost: 1 for each truck left waiting, and `kappa` for a truck that leaves alone.

    ## Starting State

    The station has `initial_queue` trucks in slot `initial_slot`, and then the first truck and
    platoon may arrive. The options `"queue"`, `"slot"` and `"state"` of `reset` start one episode
    elsewhere.

    ## Episode End

    - Termination: when `slot` reaches `horizon`.
    - Truncation: only if you pass `max_episode_steps`.

    ## Information

    As in [`PlatoonStation-v0`](station.md).

    ## Arguments

    | Argument | Default | Meaning |
    |---|---|---|
    | `p` | `0.45` | The probability of a truck in a slot |
    | `q` | `0.65` | The probability of a platoon in a slot |
    | `kappa` | `20.0` | The price of leaving alone |
    | `max_queue` | `32` | The most trucks that can be left waiting |
    | `horizon` | `50` | The slots until the station closes |
    | `initial_slot` | `0` | The first slot: a number, or `[low, high]` |

    `obs_type`, `initial_queue`, `render_mode` and `measures` are
    [the plain station's](station.md#arguments).

    ## Version History

    - v0: The first version.
    """

    def __init__(
        self,
        p: float = Station.p,
        q: float = Station.q,
        kappa: float = Station.kappa,
        max_queue: int = 32,
        horizon: int = 50,
        obs_type: str = "state",
        initial_queue: Span = 0,
        initial_slot: Span = 0,
        render_mode: str | None = None,
        measures: bool = False,
    ) -> None:
        station, horizon = Station(p, q, kappa, max_queue), checks.integer("horizon", horizon, 1)
        starts: dict[str, Any] = {"initial_queue": initial_queue, "initial_slot": initial_slot}
        super().__init__(station, obs_type, horizon, render_mode, measures=measures, **starts)
