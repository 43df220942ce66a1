"""Each fault once. `python -m benchmarks.fleet_faults` inflicts 200."""

from collections import Counter

from tests.support.chaos import FAULTS, fleet_after_faults, readings


def test_the_headend_ends_up_with_every_reading_once_and_the_same_months(tmp_path):
    with fleet_after_faults(tmp_path, len(FAULTS), seed=1) as fleet:
        assert readings(fleet.headend) == Counter(fleet.stored)
        assert fleet.stored > readings(fleet.undisturbed.site).keys()  # and some that the services stored live

        undisturbed = fleet.month_values(fleet.undisturbed.site)
        assert fleet.month_values(fleet.headend) == undisturbed
        assert len(undisturbed) >= 7
        assert not fleet.tracebacks()
