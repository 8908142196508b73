"""The one reader of time labels, and the calendars that they follow."""
