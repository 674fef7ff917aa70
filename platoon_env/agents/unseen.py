"""What a tabular policy does in the states that it has learned nothing about."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from platoon_env.utils.types import Ints

UNKNOWN = -1


def copy_nearest(actions: Ints) -> Ints:
    """Give each `UNKNOWN` entry of a grid of actions the action of the nearest known state.

    One fixed action, such as holding, could make a trap of a state that is all but never reached.
    """
    if (actions == UNKNOWN).all():
        return np.zeros_like(actions)
    spacing = 1 / np.array(actions.shape)  # every axis is as long, so a yes-or-no one is far
    nearest = distance_transform_edt(
        actions == UNKNOWN, sampling=spacing, return_distances=False, return_indices=True
    )
    filled: Ints = actions[tuple(nearest)]
    return filled
