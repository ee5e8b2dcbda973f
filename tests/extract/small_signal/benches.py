"""A typical bench's RF errors, put on networks by cascading error two-ports. It uses nothing of labctl's."""

from dataclasses import replace

import numpy as np


def on_a_typical_bench(roles, rng, plane=0.15e-12, longest_delay=100e-12):
    """One calibration's residuals, one touchdown's contacts and misplaced reference planes, then noise."""

    def residual(size):
        first, delay = np.exp(2j * np.pi * rng.random(2)), rng.uniform(-longest_delay, longest_delay, 2)
        return lambda jw: size * first * np.exp(jw * delay)

    directivity, match, outward, inward = map(residual, (10 ** (-50 / 20), 10 ** (-45 / 20), 0.002, 0.002))
    contact, delay = rng.gamma(4, 0.025, 2) / 100, rng.normal(0, plane, 2)

    def behind(s, e00, e11, e01, e10):
        inner = s @ np.linalg.inv(np.eye(2) - e11[..., None] * s)
        return e00[..., None] * np.eye(2) + e01[..., None] * inner * e10[..., None, :]

    def measured(network):
        jw = 2j * np.pi * network.frequency[:, None]
        s = behind(network.s, *[contact / (1 + contact)] * 2, *[np.exp(-jw * delay) / (1 + contact)] * 2)
        s = behind(s, directivity(jw), match(jw), 1 + outward(jw), 1 + inward(jw))
        return replace(network, s=s + rng.normal(0, 2e-4, (*s.shape, 2)) @ [1, 1j])

    return {role: [measured(network) for network in networks] for role, networks in roles.items()}
