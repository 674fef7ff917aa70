"""The native vector env, which steps thousands of members in compiled loops."""
