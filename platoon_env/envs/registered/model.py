"""The env of any model. The env of each id is this one, with named arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from platoon_env.envs.config import EnvConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.specs import time_limit_of
from platoon_env.models.model import Model
from platoon_env.models.names import build
from platoon_env.utils import checks
from platoon_env.utils.importing import made_from

Span = int | Sequence[int]


class ModelEnv(PlatoonEnv):
    """The env of any model: see `Model.make_env`.

    In a spec that was saved as JSON, `model` is a built-in name or `module:Class`.
    """

    # What `gym.make_vec` passes as the time limit if its caller gave none.
    _unset_time_limits: tuple[int | None, ...] = (None,)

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

        for unused in ("disable_env_checker", "order_enforce"):  # sync mode accepts these
            arguments.pop(unused, None)
        collects = str(arguments.get("render_mode")).endswith("_list")
        if collects:
            arguments["render_mode"] = arguments["render_mode"].removesuffix("_list")
        config = cls(**arguments)._config
        if max_episode_steps in cls._unset_time_limits:
            max_episode_steps = time_limit_of(config.base_grid, config.horizon)
        make = collecting_frames if collects else PlatoonVectorEnv
        return make(config, num_envs, max_episode_steps, autoreset_mode)
