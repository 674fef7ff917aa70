"""What Gymnasium's ids point to. Stored datasets name these classes, so they stay here."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym

from platoon_env.envs.setup import Setup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.mdp import registry
from platoon_env.mdp.model import TIME_LIMIT, Model
from platoon_env.mdp.problem import Criterion, Problem
from platoon_env.stations.batch import BatchStation
from platoon_env.stations.corridor import Corridor
from platoon_env.stations.plain import Station
from platoon_env.stations.rush_hour import RushHourStation
from platoon_env.utils import checks

Span = int | Sequence[int]


class ModelEnv(PlatoonEnv):
    """The env of any model: see `Model.make_env`.

    `model` may also be a registered name, and the model's own arguments then come with the env's.
    """

    def __init__(
        self,
        model: Model | str,
        obs_type: str = "state",
        horizon: int | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        if isinstance(model, str):
            own = arguments.keys() & registry.arguments_of(model)
            model = registry.build(model, {name: arguments.pop(name) for name in own})
        problem = Problem(model, Criterion(horizon=horizon))
        action_type = arguments.pop("action_type", "discrete")
        super().__init__(Setup(problem, obs_type, arguments, render_mode, action_type=action_type))

    @classmethod
    def vector(
        cls,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: Any = gym.vector.AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> gym.vector.VectorEnv[Any, Any, Any]:
        """The entry point of `gym.make_vec`."""
        from platoon_env.envs.vector import PlatoonVectorEnv, collecting_frames

        for of_make in ("disable_env_checker", "order_enforce"):  # sync mode accepts these
            arguments.pop(of_make, None)
        collects = str(arguments.get("render_mode")).endswith("_list")
        if collects:
            arguments["render_mode"] = arguments["render_mode"].removesuffix("_list")
        setup = cls(**arguments)._setup
        if max_episode_steps is None and setup.problem.criterion.horizon is None:
            max_episode_steps = TIME_LIMIT
        make = collecting_frames if collects else PlatoonVectorEnv
        return make(setup, num_envs, max_episode_steps, autoreset_mode)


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
    ) -> None:
        station = Station(p, q, kappa, max_queue)
        super().__init__(station, obs_type, None, render_mode, initial_queue=initial_queue)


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
    ) -> None:
        station, horizon = Station(p, q, kappa, max_queue), checks.integer("horizon", horizon, 1)
        starts = {"initial_queue": initial_queue, "initial_slot": initial_slot}
        super().__init__(station, obs_type, horizon, render_mode, **starts)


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
    ) -> None:
        station = BatchStation(p, q, kappa, offers, max_queue)
        super().__init__(station, obs_type, None, render_mode, initial_queue=initial_queue)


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
    ) -> None:
        station = RushHourStation(p, q, kappa, repeat, max_queue)
        starts = {"initial_queue": initial_queue, "initial_slot": initial_slot}
        super().__init__(station, obs_type, None, render_mode, **starts)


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
    The task never terminates, unless it has a `horizon`. The time limit truncates at 1,000 steps.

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
        )


ModelVectorEnv = ModelEnv.vector
StationVectorEnv = StationEnv.vector
FiniteHorizonVectorEnv = FiniteHorizonEnv.vector
BatchVectorEnv = BatchEnv.vector
RushHourVectorEnv = RushHourEnv.vector
CorridorVectorEnv = CorridorEnv.vector
