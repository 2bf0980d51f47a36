"""What a run's records measure. `run.Analysis` takes them in; `checks` judges the result."""
