"""The verdicts of a run, and the page that gathers its results."""
