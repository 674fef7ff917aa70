"""`PlatoonBatch-v0`. Its rules are in `models/batch.py`."""

from collections.abc import Sequence

from platoon_env.envs.registered.model import ModelEnv, Span
from platoon_env.models.batch import BatchStation


class BatchEnv(ModelEnv):
    """A station where a platoon may take several trucks, for a fee.

    ## Description

    The rules are those of [`PlatoonStation-v0`](station.md), but a passing platoon makes an
    *offer*: some seats, at a fee for each. It is drawn from `offers`. By default half the platoons
    have one free seat, 30% have two seats at 4 each, and 20% have four seats at 10 each.

    ```python
    import gymnasium as gym

    import platoon_env as pe

    env = gym.make("PlatoonBatch-v0", offers=[[1, 0, 0.6], [3, 4, 0.4]])
    print(pe.solve(env).policy[3])  # the trucks to send from a queue of three, for each offer
    ```

    ## Action Space

    The action is the number of trucks to send, from 0 to the most seats of any offer. It is cut to
    the trucks and the seats that there are. With no platoon, at most one truck leaves, alone. A
    station with `max_queue + 1` trucks sends at least one.

    ## Observation Space

    | Index | Observation | Min | Max |
    |---|---|---|---|
    | 0 | `queue`: the trucks at the station | 0 | `max_queue + 1` |
    | 1 | `offer`: 0 for no platoon, or the offer's place in `offers`, from 1 | 0 | `len(offers)` |

    `obs_type="index"` flattens this to one number, in C order. `"features"` gives the plain
    station's [features](station.md#observation-space) of the queue, and then for each offer 1 if it
    is passing and otherwise -1.

    ## Rewards

    Minus the cost: 1 for each truck left waiting, the fee for each truck that takes a seat, and
    `kappa` for a truck that leaves alone.

    ## Starting State

    The station has `initial_queue` trucks, and then the first truck and platoon may arrive. The
    options `"queue"` and `"state"` of `reset` start one episode elsewhere.

    ## Episode End

    - Termination: never.
    - Truncation: after 1,000 steps, or `max_episode_steps`.

    ## Information

    As in [`PlatoonStation-v0`](station.md). `"dispatched"` is the number of trucks that left.

    ## Arguments

    | Argument | Default | Meaning |
    |---|---|---|
    | `p` | `0.4` | The probability of a truck in a slot |
    | `q` | `0.4` | The probability of a platoon in a slot |
    | `kappa` | `20.0` | The price of leaving alone |
    | `offers` | `((1, 0, 0.5), (2, 4, 0.3), (4, 10, 0.2))` | Each is `(seats, fee, probability)` |
    | `max_queue` | `32` | The most trucks that can be left waiting |

    There may be up to 100 offers. No fee may exceed `kappa`, and the probabilities must sum to 1.
    `obs_type`, `initial_queue`, `render_mode` and `measures` are
    [the plain station's](station.md#arguments).

    ## Version History

    - v0: The first version.
    """

    def __init__(
        self,
        p: float = BatchStation.p,
        q: float = BatchStation.q,
        kappa: float = BatchStation.kappa,
        offers: Sequence[Sequence[float]] = BatchStation.offers,
        max_queue: int = 32,
        obs_type: str = "state",
        initial_queue: Span = 0,
        render_mode: str | None = None,
        measures: bool = False,
    ) -> None:
        station = BatchStation(p, q, kappa, offers, max_queue)
        super().__init__(
            station, obs_type, None, render_mode, initial_queue=initial_queue, measures=measures
        )
