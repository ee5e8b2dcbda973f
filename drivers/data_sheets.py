"""The accuracy of each SMU, as rows of (full scale, percent of the value, offset)."""

from dataclasses import replace

from labctl.instruments.accuracy import Accuracy, Noise, from_data_sheet

# The derating is a third of the limits in Keithley's 2600B data sheet, and stands in for every maker's.
# No data sheet gives the white noise, so that is assumed.
_NOISE = Noise(
    of_range=5e-6, least_volts=20e-6, derating=((1, 0), (0.1, 1e-4 / 3), (0.01, 7e-4 / 3), (0.001, 6e-3 / 3))
)

# Approximate, as no data sheet was at hand: 0.1 % + 0.05 % of the range, and 0.3 % + 0.1 % of the range.
HP4145 = Accuracy(
    voltage=from_data_sheet((20, 0.1, 10e-3), (40, 0.1, 20e-3), (100, 0.1, 50e-3)),
    current=from_data_sheet((1e-9, 1, 5e-12), *((10.0**n, 0.3, 10.0**n / 1000) for n in range(-8, 0))),
    sensed_voltage=from_data_sheet((2, 0.1, 1e-3), (20, 0.1, 10e-3)),
)

# Keysight's B2900A data sheet, measurement specifications. They stand in for the sources' too.
B2900 = Accuracy(
    noise=_NOISE,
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
    noise=_NOISE,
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

# The 4155C's data sheet, without its terms in the load. A 4156 is better. The last two rows are recalled.
HP4155 = Accuracy(
    voltage=from_data_sheet((2, 0.02, 700e-6), (20, 0.02, 2e-3), (40, 0.02, 3e-3), (100, 0.03, 5e-3)),
    forced_voltage=from_data_sheet((2, 0.03, 900e-6), (20, 0.03, 4e-3), (40, 0.03, 7e-3), (100, 0.04, 15e-3)),
    sensed_voltage=from_data_sheet((2, 0.02, 200e-6), (20, 0.02, 1e-3)),
    current=from_data_sheet(
        (1e-9, 0.5, 3e-12),
        (10e-9, 0.5, 5e-12),
        (100e-9, 0.1, 30e-12),
        (1e-6, 0.1, 200e-12),
        (10e-6, 0.1, 3e-9),
        (100e-6, 0.1, 20e-9),
        (1e-3, 0.1, 300e-9),
        (10e-3, 0.1, 2e-6),
        (100e-3, 0.1, 30e-6),
    ),
    forced_current=from_data_sheet(
        (1e-9, 0.5, 3e-12),
        (10e-9, 0.5, 7e-12),
        (100e-9, 0.12, 50e-12),
        (1e-6, 0.12, 400e-12),
        (10e-6, 0.12, 5e-9),
        (100e-6, 0.12, 40e-9),
        (1e-3, 0.12, 500e-9),
        (10e-3, 0.12, 4e-6),
        (100e-3, 0.12, 50e-6),
    ),
)

# Keithley's SPEC-2602B, at one mains cycle.
K260X = Accuracy(
    noise=_NOISE,
    voltage=from_data_sheet((0.1, 0.015, 150e-6), (1, 0.015, 200e-6), (6, 0.015, 1e-3), (40, 0.015, 8e-3)),
    forced_voltage=from_data_sheet(
        (0.1, 0.02, 250e-6), (1, 0.02, 400e-6), (6, 0.02, 1.8e-3), (40, 0.02, 12e-3)
    ),
    current=from_data_sheet(
        (100e-9, 0.05, 100e-12),
        (1e-6, 0.025, 500e-12),
        (10e-6, 0.025, 1.5e-9),
        (100e-6, 0.02, 25e-9),
        (1e-3, 0.02, 200e-9),
        (10e-3, 0.02, 2.5e-6),
        (100e-3, 0.02, 20e-6),
        (1, 0.03, 1.5e-3),
        (3, 0.05, 3.5e-3),
    ),
    forced_current=from_data_sheet(
        (100e-9, 0.06, 100e-12),
        (1e-6, 0.03, 800e-12),
        (10e-6, 0.03, 5e-9),
        (100e-6, 0.03, 60e-9),
        (1e-3, 0.03, 300e-9),
        (10e-3, 0.03, 6e-6),
        (100e-3, 0.03, 30e-6),
        (1, 0.05, 1.8e-3),
        (3, 0.06, 4e-3),
    ),
)

# The voltages, and the 263x's two lowest current ranges, are recalled: no data sheet was at hand.
K261X = replace(
    K260X,
    voltage=from_data_sheet((0.2, 0.02, 225e-6), (2, 0.02, 350e-6), (20, 0.02, 5e-3), (200, 0.02, 50e-3)),
    forced_voltage=from_data_sheet(
        (0.2, 0.02, 375e-6), (2, 0.02, 600e-6), (20, 0.02, 5e-3), (200, 0.02, 50e-3)
    ),
)
K263X = replace(K261X, current=from_data_sheet((1e-9, 0.15, 0.24e-12), (10e-9, 0.15, 3e-12)) + K261X.current)

# Keithley's SPEC-2400. The sources are recalled. The 1000 V rows are the 2410's.
K2400 = Accuracy(
    noise=_NOISE,
    voltage=from_data_sheet(
        (0.2, 0.012, 300e-6),
        (2, 0.012, 300e-6),
        (20, 0.015, 1.5e-3),
        (200, 0.015, 10e-3),
        (1000, 0.015, 50e-3),
    ),
    forced_voltage=from_data_sheet(
        (0.2, 0.02, 600e-6), (2, 0.02, 600e-6), (20, 0.02, 2.4e-3), (200, 0.02, 24e-3), (1000, 0.02, 0.1)
    ),
    current=from_data_sheet(
        (1e-6, 0.029, 300e-12),
        (10e-6, 0.027, 700e-12),
        (100e-6, 0.025, 6e-9),
        (1e-3, 0.027, 60e-9),
        (10e-3, 0.035, 600e-9),
        (100e-3, 0.055, 6e-6),
        (1, 0.22, 570e-6),
    ),
    forced_current=from_data_sheet(
        (1e-6, 0.035, 600e-12),
        (10e-6, 0.033, 2e-9),
        (100e-6, 0.031, 20e-9),
        (1e-3, 0.034, 200e-9),
        (10e-3, 0.045, 2e-6),
        (100e-3, 0.066, 20e-6),
        (1, 0.27, 900e-6),
    ),
)

# Keithley's SPEC-2450. The current source is recalled.
K2450 = Accuracy(
    noise=_NOISE,
    voltage=from_data_sheet((0.2, 0.012, 200e-6), (2, 0.012, 300e-6), (20, 0.015, 1e-3), (200, 0.015, 10e-3)),
    forced_voltage=from_data_sheet(
        (0.2, 0.015, 200e-6), (2, 0.02, 300e-6), (20, 0.015, 2.4e-3), (200, 0.015, 24e-3)
    ),
    current=from_data_sheet(
        (10e-9, 0.1, 50e-12),
        (100e-9, 0.06, 100e-12),
        (1e-6, 0.025, 300e-12),
        (10e-6, 0.025, 700e-12),
        (100e-6, 0.02, 6e-9),
        (1e-3, 0.02, 60e-9),
        (10e-3, 0.02, 600e-9),
        (100e-3, 0.025, 6e-6),
        (1, 0.03, 500e-6),
    ),
    forced_current=from_data_sheet(
        (10e-9, 0.1, 100e-12),
        (100e-9, 0.06, 150e-12),
        (1e-6, 0.025, 400e-12),
        (10e-6, 0.025, 1.5e-9),
        (100e-6, 0.02, 15e-9),
        (1e-3, 0.02, 150e-9),
        (10e-3, 0.02, 1.5e-6),
        (100e-3, 0.025, 15e-6),
        (1, 0.067, 900e-6),
    ),
)
