"""The accuracy of each SMU, as rows of (full scale, percent of the value, offset)."""

from labctl.instruments.accuracy import Accuracy, from_data_sheet

# Approximate, as no data sheet was at hand: 0.1 % + 0.05 % of the range, and 0.3 % + 0.1 % of the range.
HP4145 = Accuracy(
    voltage=from_data_sheet((20, 0.1, 10e-3), (40, 0.1, 20e-3), (100, 0.1, 50e-3)),
    current=from_data_sheet((1e-9, 1, 5e-12), *((10.0**n, 0.3, 10.0**n / 1000) for n in range(-8, 0))),
    sensed_voltage=from_data_sheet((2, 0.1, 1e-3), (20, 0.1, 10e-3)),
)

# Keysight's B2900A data sheet, measurement specifications. They stand in for the sources' too.
B2900 = Accuracy(
    voltage=from_data_sheet((0.2, 0.015, 225e-6), (2, 0.02, 350e-6), (20, 0.015, 5e-3), (200, 0.015, 50e-3)),
    current=from_data_sheet(
        (100e-9, 0.06, 100e-12),
        (1e-6, 0.025, 500e-12),
        (10e-6, 0.025, 1.5e-9),
        (100e-6, 0.02, 25e-9),
        (1e-3, 0.02, 200e-9),
        (10e-3, 0.02, 2.5e-6),
        (100e-3, 0.02, 20e-6),
        (1, 0.03, 1.5e-3),
        (1.5, 0.05, 3.5e-3),
        (3, 0.4, 7e-3),
        (10, 0.4, 25e-3),
    ),
)

# The B1500A User's Guide, edition 10, tables 4-7 and 4-8: the high-power SMU with the high-speed converter.
B1500 = Accuracy(
    voltage=from_data_sheet(
        (2, 0.01, 0.7e-3), (20, 0.01, 4e-3), (40, 0.015, 8e-3), (100, 0.02, 20e-3), (200, 0.035, 40e-3)
    ),
    forced_voltage=from_data_sheet(
        (2, 0.018, 0.4e-3), (20, 0.018, 3e-3), (40, 0.018, 6e-3), (100, 0.018, 15e-3), (200, 0.018, 30e-3)
    ),
    current=from_data_sheet(
        (1e-9, 0.25, 0.3e-12),
        (10e-9, 0.25, 2e-12),
        (100e-9, 0.1, 20e-12),
        (1e-6, 0.1, 200e-12),
        (10e-6, 0.05, 2e-9),
        (100e-6, 0.05, 20e-9),
        (1e-3, 0.04, 200e-9),
        (10e-3, 0.04, 2e-6),
        (100e-3, 0.1, 20e-6),
        (1, 0.5, 300e-6),
    ),
    forced_current=from_data_sheet(
        (1e-9, 0.1, 0.3e-12),
        (10e-9, 0.1, 3e-12),
        (100e-9, 0.05, 30e-12),
        (1e-6, 0.05, 300e-12),
        (10e-6, 0.05, 3e-9),
        (100e-6, 0.035, 15e-9),
        (1e-3, 0.04, 150e-9),
        (10e-3, 0.04, 1.5e-6),
        (100e-3, 0.045, 15e-6),
        (1, 0.4, 300e-6),
    ),
)
