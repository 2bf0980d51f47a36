"""Tells from a stored plan which release's validation it is."""

from fairband.sweeps.store import SweepStore
from fairband.validation.earlier_releases.release_0_3 import ResultsOf03
from fairband.validation.earlier_releases.release_0_6 import ResultsOf06
from fairband.validation.results import Results


def results_in(store: SweepStore) -> Results:
    plan = store.outline.validation or {}
    kind = Results if "rules" in plan else ResultsOf06 if "needs" in plan else ResultsOf03
    return kind(store)
