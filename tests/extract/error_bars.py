"""The one test of standard errors, over noise draws."""

import numpy as np

DRAWS = 200


def assert_covers(draws, truth):
    """Two standard errors hold the truth 90 to 99 % of the time, and no value's error is too small or large.

    The ceiling is on all values together: one of many would pass 99 % in 200 draws by chance alone.
    """
    assert len(draws) == DRAWS
    misses = np.array([[draw[name].value - value for name, value in truth.items()] for draw in draws])
    errors = np.array([[draw[name].stderr for name in truth] for draw in draws])
    shares = np.mean(np.abs(misses) <= 2 * errors, axis=0)
    caution = np.median(errors, axis=0) / np.sqrt(np.mean(misses**2, axis=0))
    found = dict(zip(truth, zip(shares.tolist(), caution.round(2).tolist(), strict=True), strict=True))
    print("share covered, and standard error over scatter:", found)
    assert 0.90 <= shares.mean() <= 0.99, found
    assert shares.min() >= 0.90 and caution.max() <= 1.5, found
