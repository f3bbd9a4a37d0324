"""Many trials. `simulate` makes a `plan`, whose `workers` run each `trial` and take its `metrics`.

Their values become the `results`.
"""
