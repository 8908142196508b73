"""The data contract: reading input, pairing it, and keeping its history.

These terms are used throughout the package:

panel
    Values by period, and then by unit, by outcome or by both. One (unit, outcome) is a *series*.
pair
    The ``X`` and ``y`` that ``make_xy`` cuts from a panel. A *row* of it forecasts one period.
layout
    The shape and labels of one period, as the user gave them. The *internal axes* are always
    ``(period, unit, outcome)``, and ``Layout.grid`` is the size of the last two.
timeline
    Periods in order, on the internal axes. It is cut into *segments* by *breaks*, which no lag
    crosses. A *gap* is different: a run of missing periods within a segment.
history
    The timeline that an estimator remembers, with the time of each period.
masked
    Missing on one side of a pair only, so that a value serves as a lag or as a target, not both.
clock
    How the training data wrote their time labels, so that later labels are read alike.
activity
    The times at which nodes or units are declared to exist. Outside them they are *closed*.
open axis
    An axis whose series share their parameters, so that a fitted model can take new ones.
to act on
    A covariate acts on the period whose outcome it helps to forecast.
what
    As an argument: the name by which errors and warnings call the user's input.
"""
