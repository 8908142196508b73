"""Reading times from text, and finding the calendar that they follow."""
