"""An agent's account: the four numbers that every policy keeps, and all that the paper's need.

A market keeps one row per agent, and no row depends on another.
"""

FIELDS = ("utility", "auction_utility", "wins", "spent")
UTILITY, AUCTION_UTILITY, WINS, SPENT = range(len(FIELDS))
