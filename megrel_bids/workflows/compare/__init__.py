"""``megrel-compare``: which of several output folders is more reliable."""
