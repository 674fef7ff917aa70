"""`PlatoonCorridor-v0`. Its rules are in `models/corridor.py`."""

from collections.abc import Sequence
from typing import Any

from platoon_env.envs.ids import TIME_LIMIT, SpecWithOptionalHorizon
from platoon_env.envs.registered.model import ModelEnv, Span
from platoon_env.models.corridor import Corridor


class CorridorEnv(ModelEnv):
    """A row of stations along one highway, where a truck that leaves alone leads a new platoon.

    ## Description

    The `n` stations are one slot apart, and one agent runs them all. In each slot:

    1. A truck arrives at station `i` with probability `p[i]`.
    2. A platoon with `seats` free seats reaches station 0 with probability `q`. Each later station
       sees the free seats that left the station before it in the last slot.
    3. The agent sees every queue and every seat, and holds or dispatches at each station.
    4. A dispatched truck takes a free seat if one is passing. Otherwise it pays `kappa[i]`, and
       leads a new platoon with `lead` free seats.

    The best policy is not a threshold. See [how to solve and grade a corridor](../corridor.md).

    ```python
    import gymnasium as gym

    import platoon_env

    env = gym.make("PlatoonCorridor-v0", action_type="per-station")
    observation, info = env.reset(seed=0)
    observation, reward, terminated, truncated, info = env.step([1, 0, 0, 1])
    ```

    ## Action Space

    By default the action is a number below `2**n`, whose bit `i` dispatches at station `i`. With
    `action_type="per-station"` the space is `MultiBinary(n)`, which suits a long corridor. An empty
    station always holds, and one with `max_queue + 1` trucks always dispatches.

    ## Observation Space

    | Index | Observation | Min | Max |
    |---|---|---|---|
    | `i` | The trucks at station `i` | 0 | `max_queue + 1` |
    | `n + i` | The free seats that are passing station `i` | 0 | `seats` |

    `obs_type="index"` flattens this to one number, in C order. `"features"` gives, for each station
    in turn, the plain station's [features](station.md#observation-space) of the queue, and then for
    each possible seat 1 if it is free and otherwise -1. A `horizon` adds the features of
    [the time left](finite-horizon.md#observation-space).

    ## Rewards

    Minus the cost: 1 for each truck left waiting, and `kappa[i]` for each that leaves alone.

    ## Starting State

    There are no free seats, each station has `initial_queue` trucks, and then the first trucks and
    platoon may arrive. `initial_queue` may also be a list with an entry for each station. With two
    stations, write each entry as `[low, high]`, since a pair of numbers could mean either. The
    options `"queue"` and `"state"` of `reset` start one episode elsewhere.

    ## Episode End

    - Termination: after `horizon` slots, if there is one. The state then ends with the slots gone.
    - Truncation: after `max_episode_steps`. With no `horizon`, that is 1,000 by default.

    ## Information

    As in [`PlatoonStation-v0`](station.md). `"dispatched"` is the number of the action that was
    carried out. With per-station actions, `"action_mask"` has each station's forced choice, or 2 if
    it may choose, and `action_masks()` has the form that `MaskablePPO` takes.

    ## Arguments

    | Argument | Default | Meaning |
    |---|---|---|
    | `p` | `(0.2, 0.3, 0.2, 0.25)` | The probability of a truck, at each of 1 to 16 stations |
    | `q` | `0.6` | The probability that a platoon reaches station 0 |
    | `kappa` | `(26, 22, 18, 14)` | The price of leaving alone: one number, or one per station |
    | `seats` | `1` | The free seats of a platoon that reaches station 0 |
    | `lead` | `1` | The free seats behind a truck that leaves alone, at most `seats` |
    | `max_queue` | `6` | The most trucks that can be left waiting at a station |
    | `action_type` | `"discrete"` | `"discrete"` or `"per-station"` |
    | `horizon` | `None` | The slots until the corridor closes |
    | `initial_slot` | `0` | With a horizon, the first slot: a number, or `[low, high]` |
    | `initial_state` | `None` | The first state itself, or `"any"` for a random one |

    `obs_type`, `initial_queue`, `render_mode` and `measures` are
    [the plain station's](station.md#arguments).

    ## Version History

    - v0: The first version.
    """

    _unset_time_limits = (None, TIME_LIMIT)  # the id's own limit gives way to a horizon

    def __init__(
        self,
        p: Sequence[float] = Corridor.p,
        q: float = Corridor.q,
        kappa: float | Sequence[float] = Corridor.kappa,
        seats: int = Corridor.seats,
        lead: int = Corridor.lead,
        max_queue: int = Corridor.max_queue,
        obs_type: str = "state",
        action_type: str = "discrete",
        initial_queue: Span | Sequence[Span] = 0,
        initial_state: Any = None,
        horizon: int | None = None,
        initial_slot: Span = 0,
        render_mode: str | None = None,
        measures: bool = False,
    ) -> None:
        super().__init__(
            Corridor(p, q, kappa, seats, lead, max_queue),
            obs_type,
            horizon,
            render_mode,
            action_type=action_type,
            initial_queue=initial_queue,
            initial_state=initial_state,
            initial_slot=initial_slot,
            measures=measures,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "spec":  # `gym.make` reads the id's time limit next: see that class
            SpecWithOptionalHorizon.is_waived = self.horizon is not None
        super().__setattr__(name, value)
