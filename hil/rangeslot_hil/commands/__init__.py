"""Commands that join `rangeslot` through its entry points."""
