"""What Gymnasium's ids point to. Stored datasets name these classes, so they stay here."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from platoon_env.envs.config import EnvConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.ids import TIME_LIMIT, SpecWithOptionalHorizon
from platoon_env.envs.specs import time_limit_of
from platoon_env.models.batch import BatchStation
from platoon_env.models.corridor import Corridor
from platoon_env.models.model import Model
from platoon_env.models.names import build
from platoon_env.models.rush_hour import RushHourStation
from platoon_env.models.station import Station
from platoon_env.utils import checks
from platoon_env.utils.importing import made_from

Span = int | Sequence[int]


class ModelEnv(PlatoonEnv):
    """The env of any model: see `Model.make_env`.

    In a spec that was saved as JSON, `model` is a built-in name or `module:Class`.
    """

    def __init__(
        self,
        model: Model | str,
        obs_type: str = "state",
        horizon: int | None = None,
        render_mode: str | None = None,
        model_arguments: Mapping[str, Any] | None = None,
        **arguments: Any,
    ) -> None:
        if isinstance(model, str):
            given = dict(model_arguments or {})
            model = made_from("the model", model, given) if ":" in model else build(model, given)
        if not isinstance(model, Model):
            raise TypeError(
                f"{checks.complaint('model', 'a pe.Model', model)}. A spec's JSON can name a model "
                "only if its class is at the top of a module, and keeps its arguments, which must "
                "be JSON values (so no tuples), as attributes of the same names"
            )
        arguments |= {"obs_type": obs_type, "horizon": horizon, "render_mode": render_mode}
        super().__init__(EnvConfig.of(model, arguments))

    @classmethod
    def vector(
        cls,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: Any = gym.vector.AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> gym.vector.VectorEnv[Any, Any, Any]:
        """The entry point of `gym.make_vec`."""
        from platoon_env.envs.vector.env import PlatoonVectorEnv, collecting_frames

        for of_make in ("disable_env_checker", "order_enforce"):  # sync mode accepts these
            arguments.pop(of_make, None)
        collects = str(arguments.get("render_mode")).endswith("_list")
        if collects:
            arguments["render_mode"] = arguments["render_mode"].removesuffix("_list")
        config = cls(**arguments)._config
        if max_episode_steps is None or (cls is CorridorEnv and max_episode_steps == TIME_LIMIT):
            max_episode_steps = time_limit_of(config.base_grid, config.horizon)
        make = collecting_frames if collects else PlatoonVectorEnv
        return make(config, num_envs, max_episode_steps, autoreset_mode)


class StationEnv(ModelEnv):
    """Trucks wait at a highway station, for a platoon to join or to be sent off alone.

    ## Description
    In each slot a truck arrives with probability `p`, and a platoon passes with probability `q`.
    The agent then holds the trucks or dispatches one. The best policy is a threshold (Gomides,
    Kranakis, Lambadaris and Viniotis, arXiv:2210.04297), and `platoon_env.solve(env)` finds it.

    ## Action Space
    `Discrete(2)`: 0 holds and 1 dispatches. Dispatching at an empty station holds, and holding at
    `queue == max_queue + 1` dispatches, at the usual price.

    ## Observation Space
    By `obs_type`. "state": `(queue, platoon)`, in `MultiDiscrete([max_queue + 2, 2])`. "index":
    `2 * queue + platoon`. "features": a float32 `Box` for networks.

    ## Rewards
    Minus the cost: 1 for each truck left waiting, and `kappa` if one left without a platoon.

    ## Starting State
    `initial_queue` trucks, a number or a range `[low, high]`, and then the first arrivals.
    `reset(options={"queue": n})` overrides it once.

    ## Episode End
    The task never terminates. The registered time limit truncates at 1,000 steps.

    ## Information
    `cost`, `dispatched`, and `action_mask`, which is 0 for an action that would be overridden.
    With `measures=True` also `waiting` and `alone`: the trucks left waiting, and leaving alone.

    ## Arguments
    `p` and `q` are strictly between 0 and 1, `kappa` is 0 to 1e9, and `max_queue` 1 to 1,000,000.
    """

    def __init__(
        self,
        p: float = Station.p,
        q: float = Station.q,
        kappa: float = Station.kappa,
        max_queue: int = 32,
        obs_type: str = "state",
        initial_queue: Span = 0,
        render_mode: str | None = None,
        measures: bool = False,
    ) -> None:
        station = Station(p, q, kappa, max_queue)
        super().__init__(
            station, obs_type, None, render_mode, initial_queue=initial_queue, measures=measures
        )


class FiniteHorizonEnv(ModelEnv):
    """`PlatoonStation-v0` for `horizon` slots, after which it terminates.

    The state is `(queue, platoon, slot)`, where `slot` counts the slots gone. `initial_slot` and
    `reset(options={"slot": n})` start part of the way through.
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


class BatchEnv(ModelEnv):
    """`PlatoonStation-v0` where a platoon makes one of `offers`, each `[seats, fee, probability]`.

    The state is `(queue, offer)`, with offer 0 for no platoon. The action is how many trucks to
    send, cut to the trucks and seats there are. Without a platoon at most one leaves, at `kappa`.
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


class RushHourEnv(ModelEnv):
    """`PlatoonStation-v0` where each entry of `p` and `q` lasts `repeat` slots, in a cycle.

    The state is `(queue, platoon, slot)`. Episodes start at `initial_slot`, a number or a range
    `[low, high]`, or at `reset(options={"slot": n})`.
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


class CorridorEnv(ModelEnv):
    """Stations along one highway, where a truck that leaves alone leads a platoon for the rest.

    ## Description
    A truck arrives at station `i` with probability `p[i]`, and a platoon with `seats` free seats
    reaches station 0 with probability `q`. Free seats travel on by one station a slot. A dispatched
    truck takes one if it can. Otherwise it pays `kappa[i]`, and brings `lead` new free seats.

    ## Action Space
    By `action_type`. "discrete": `Discrete(2**n)`, where bit `i` dispatches at station `i`.
    "per-station": `MultiBinary(n)`. An empty station holds, and an overfull one dispatches.

    ## Observation Space
    By `obs_type`. "state": `(queue_0, ..., queue_n-1, seats_0, ..., seats_n-1)`. "index": its place
    in C order. "features": a float32 `Box` for networks.

    ## Rewards
    Minus the cost: 1 for each truck left waiting, and `kappa[i]` for each that left alone.

    ## Starting State
    No free seats and `initial_queue` trucks at each station, and then the first arrivals. That is a
    number, a range `[low, high]`, or a list with one of those for each station.

    ## Episode End
    The time limit truncates at 1,000 steps. With a `horizon` it terminates there instead.

    ## Information
    `cost`; `dispatched`, the number of the action that was carried out; and `action_mask`, in the
    form that the action space's `sample` takes.

    ## Arguments
    Those of `Corridor`, which has 1 to 16 stations. `initial_state`, `horizon` and `initial_slot`
    are as in `Model.make_env`.
    """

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
        if name == "spec":
            SpecWithOptionalHorizon.is_waived = self.horizon is not None
        super().__setattr__(name, value)


ModelVectorEnv = ModelEnv.vector
StationVectorEnv = StationEnv.vector
FiniteHorizonVectorEnv = FiniteHorizonEnv.vector
BatchVectorEnv = BatchEnv.vector
RushHourVectorEnv = RushHourEnv.vector
CorridorVectorEnv = CorridorEnv.vector
