"""A user's NumPy functions, run once on symbols to get their instructions and exact derivatives.

`program` and `check` need no CasADi. The rest is imported only when a function is traced.
"""
