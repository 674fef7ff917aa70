"""From whatever a user passes as a policy to one `PolicyTable`. `reading.py` is the way in.

An exact grade needs an action that depends on the state alone, and that reaches the model as it
is. So every policy goes through the same three steps:

1. `wrappers.py` checks the env, and gives a `View`: what is observed in each state. It trusts the
   wrappers in `known.py`. `probe.py` tries any other on a stand-in from `rigs.py`.
2. `tables.py`, `functions.py` or `networks.py` asks the policy about every state, and checks that
   its answers hold when it is asked in other ways.
3. `description.py` says what was read, since no check finds everything.
"""
