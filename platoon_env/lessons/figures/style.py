"""The colours and the width that all the pictures share."""

from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"


def new_figure(height: float) -> Figure:
    """A figure of the lessons' width, which needs no screen and leaves pyplot alone."""
    return Figure(figsize=(8.5, height), layout="constrained")
