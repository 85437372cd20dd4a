"""The names that `estimate` takes."""

METHODS = [
    "auto",
    "srif",
    "ud",
    "potter",
    "carlson",
    "joseph",
    "kalman",
    "information",
    "epoch-state",
]
SMOOTHERS = ["auto", "sris", "dyer-mcreynolds", "rts", "mbf", "two-filter"]
