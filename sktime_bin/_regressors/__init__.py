"""Regressors that any model may use: running means, regional terms and a season's waves.

Nothing here assumes a kind of outcome. Values may be 0 and 1, counts or measurements, with NaN in a
*gap*. A *segment* is a run of consecutive periods, and a period's *age* is the number of periods
since its segment began.
"""
