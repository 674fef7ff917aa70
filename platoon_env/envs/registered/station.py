"""`PlatoonStation-v0`. Its rules are in `models/station.py`."""

from platoon_env.envs.registered.model import ModelEnv, Span
from platoon_env.models.station import Station


class StationEnv(ModelEnv):
    """Trucks wait at a highway station, to join a passing platoon or be sent off alone.

    ## Description

    A *platoon* is a convoy of trucks that saves fuel. In each time step, called a *slot*:

    1. A truck arrives with probability `p`, and joins the queue.
    2. Independently, a platoon passes with probability `q`. It has room for one truck.
    3. The agent sees the queue and any platoon, and holds the trucks or dispatches one.

    A dispatched truck joins the platoon for free, or if there is none pays `kappa` to leave alone.
    Waiting costs too. Gomides, Kranakis, Lambadaris and Viniotis
    ([arXiv:2210.04297](https://arxiv.org/abs/2210.04297)) prove that the best policy is a
    *threshold*: join every platoon, and send a truck alone when the queue is longer than some `m`.
    With the default arguments `m` is 4, and the best average reward is -0.7706 per step.

    ```python
    import gymnasium as gym

    import platoon_env as pe

    env = gym.make("PlatoonStation-v0", render_mode="ansi")
    observation, info = env.reset(seed=0, options={"queue": 3})
    observation, reward, terminated, truncated, info = env.step(1)
    print(env.render())
    print(pe.solve(env).cost)  # 0.7706
    ```

    The picture shows the best policy at a busier station, with `p=0.5, q=0.5, kappa=10`. Waiting
    trucks are yellow and platoons blue. A truck that has joined a platoon is green, and one that
    has left alone is orange.

    ## Action Space

    | Action | Meaning |
    |---|---|
    | 0 | Hold all the trucks |
    | 1 | Dispatch one truck |

    An empty station always holds. A station with `max_queue + 1` trucks always dispatches, at the
    usual price, so no truck is lost. In those states the other action is *masked*: asking for it is
    no error, but it is overridden. `env.unwrapped.action_masks()` says which actions are allowed.

    ## Observation Space

    | Index | Observation | Min | Max |
    |---|---|---|---|
    | 0 | `queue`: the trucks at the station, with any that has just arrived | 0 | `max_queue + 1` |
    | 1 | `platoon`: 1 if a platoon is passing | 0 | 1 |

    That is `obs_type="state"`. With `"index"` it is one number, `2 * queue + platoon`, for a table.

    With `"features"` it is a float32 `Box`, for a neural network. Stable-Baselines3 one-hot encodes
    the other two, which hides the order of the queue lengths. The features are `queue / 8`, then
    `queue > mark` for each *mark*, and last 1 if a platoon is passing and otherwise -1. The marks
    are 0 to 32. For a larger `max_queue` they go on as 40, 50, 62, each a quarter more than the one
    before, rounded down. The last mark is always `max_queue`.

    ## Rewards

    The reward is minus the cost. Each truck left waiting after the action costs 1, and a truck that
    leaves alone costs `kappa`. So holding 3 trucks gives -3. Dispatching one of them gives -2 with
    a platoon, and -22 without one.

    ## Starting State

    The station has `initial_queue` trucks, and then the first slot's truck and platoon may arrive.
    For one episode, `reset(options={"queue": 3})` sets that number, and
    `reset(options={"state": (3, 1)})` sets the first state itself, or with `"any"` a random one.
    Options with other names are ignored, since wrappers may use them.

    ## Episode End

    - Termination: never. The aim is the best average reward in the long run.
    - Truncation: after 1,000 steps, or `max_episode_steps`. The task goes on, so a learner should
      bootstrap from the last observation.

    ## Information

    | Key | Value |
    |---|---|
    | `"cost"` | Minus the reward |
    | `"dispatched"` | The action that was carried out |
    | `"action_mask"` | For each action in the new state, 1 if it is allowed |
    | `"waiting"`, `"alone"` | With `measures=True`: the trucks left waiting, and leaving alone |

    `env.unwrapped.station` is the model, and `env.unwrapped.P` lists the transitions, as in
    FrozenLake:

    ```python
    queue, platoon, action = 2, 1, 1
    outcomes = env.unwrapped.P[2 * queue + platoon][action]
    for probability, next_index, reward, terminated in outcomes:
        print(f"to state {next_index} with probability {probability:.4f}, for {reward}")
    ```

    ## Arguments

    | Argument | Default | Meaning |
    |---|---|---|
    | `p` | `0.45` | The probability of a truck in a slot, strictly between 0 and 1 |
    | `q` | `0.65` | The probability of a platoon in a slot, strictly between 0 and 1 |
    | `kappa` | `20.0` | The price of leaving alone, from 0 to 1e9 |
    | `max_queue` | `32` | The most trucks that can be left waiting, from 1 to 1,000,000 |
    | `obs_type` | `"state"` | `"state"`, `"index"` or `"features"` |
    | `initial_queue` | `0` | The trucks at the start, or `[low, high]` with both ends included |
    | `render_mode` | `None` | `"ansi"`, or with the `render` extra `"rgb_array"` or `"human"` |
    | `measures` | `False` | Whether `info` also has `"waiting"` and `"alone"` |

    ## Version History

    - v0: The first version.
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
