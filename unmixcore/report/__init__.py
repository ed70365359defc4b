"""The HTML pages: a run's report and a survey's index."""
