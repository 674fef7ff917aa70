"""The Gymnasium environments: one single and one vector env, which serve every model."""
