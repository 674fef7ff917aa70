"""Frames as text, as pixels and in a window. Only the `drawing` modules load pygame."""
