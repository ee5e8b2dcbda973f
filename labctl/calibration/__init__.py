"""Network analyser calibration: kits, solving for the error terms, and verifying them.

Nothing here touches an instrument. Only `solvers` and `stub` load scikit-rf or scipy, so that a stored
calibration can be checked and applied without them.
"""
