"""``Client`` and ``AsyncClient``: sending items, asking for decisions, and reading them.

Both are thin fronts. The work is done once, by coroutines on a background thread, which hand back
futures: one client blocks on those, and the other awaits them.
"""
