"""The one reader of time labels, and the calendars that they follow.

stamps
    Times as a plain NumPy array: dates, durations, numbers or, failing those, text.
spelling
    How times were written, such as day first, or by a ``strftime`` format.
grid
    The points at which a period could lie, such as all weekdays or all month ends.
calendar
    A grid, and how many of its points one period spans.
closure
    A time that has no period by design, such as a night, a weekend or a holiday.
"""
