"""802.15.4 packets against known answers. Delivery figures were measured on ns-3 3.37's LrWpanPhy.

Each is of 100,000 packets at 0 dBm without fading. benchmarks/ns3.py measures them afresh.
"""

import math

import numpy as np
import pytest
from scipy import integrate, special

import fairband
from channel_broker.channels.physics.packets import bit_error_rate
from tests.support.channels import build

FIELD = {
    "model": "geometry",
    "channels": [11],
    "rule": "sinr",
    "phy": "802.15.4",
    "reference_loss_db": 40.07,
    "path_loss_exponent": 3,
    "shadowing_db": 0,
    "noise_figure_db": 4.0,
}
SLOTS = 50_000

# A packet's bytes, the link's metres, those from its receiver to other senders, and its delivery.
MEASURED = [
    (50, 160, [], 0.990),
    (50, 170, [], 0.930),
    (50, 180, [], 0.719),
    (50, 190, [], 0.342),
    (50, 200, [], 0.067),
    (50, 20, [22], 0.997),
    (50, 20, [20], 0.928),
    (50, 20, [19], 0.750),
    (50, 20, [18], 0.383),
    (50, 20, [17], 0.066),
    (20, 190, [], 0.609),
    (127, 180, [], 0.464),
    (20, 20, [17], 0.281),
    (127, 20, [19], 0.504),
    (20, 20, [26, 26, 26], 0.650),
    (127, 20, [27, 27, 27], 0.380),
    (50, 150, [230, 276, 345, 460], 0.629),
]


class Hold(fairband.Policy):
    def run(self):
        while True:
            yield fairband.Plan(0, SLOTS)


def sites(length, others):
    link = {"tx": [length, 0], "rx": [0, 0]}
    return [link, *({"tx": [0, metres], "rx": [1, metres]} for metres in others)]


def over_noise(metres):
    noise_dbm = -174 + 10 * math.log10(2e6) + 4
    return 10 ** ((-40.07 - noise_dbm) / 10) / metres**3


def faded_delivery(sinr, packet_bytes, k):
    """By quadrature over Rice's density of power, with none of the emulator's code."""

    def weighted(gain):
        terms = (
            (-1) ** n * math.comb(16, n) * math.exp(20 * sinr * gain * (1 / n - 1))
            for n in range(2, 17)
        )
        arrives = (1 - math.fsum(terms) / 30) ** (8 * (packet_bytes + 6))
        bessel = special.i0(2 * math.sqrt(k * (k + 1) * gain))
        return arrives * (k + 1) * math.exp(-k - (k + 1) * gain) * bessel

    # The cliff is narrow, so the integrator is told where it lies.
    marks = [gain for gain in (0.3 / sinr, 1 / sinr, 3 / sinr, 1) if gain < 40]
    return integrate.quad(weighted, 0, 40, points=marks)[0]


@pytest.mark.parametrize(
    ("snr_db", "errors"),
    [(5, 7.386e-14), (2, 5.131e-7), (-1, 0.001149), (-4, 0.03916), (-7, 0.1752)],
)
def test_bit_error_rates(snr_db, errors):
    snr = np.array([10 ** (snr_db / 10)])
    assert bit_error_rate(snr)[0] == pytest.approx(errors, rel=5e-4, abs=0)


@pytest.mark.parametrize(("packet_bytes", "length", "others", "delivered"), MEASURED, ids=str)
def test_a_run_delivers_what_ns3_does(packet_bytes, length, others, delivered):
    channel = FIELD | {"sites": sites(length, others), "packet_bytes": packet_bytes}
    result = fairband.run({"channel": channel}, slots=SLOTS, policy=Hold, transport="inprocess")
    link = result.summary["nodes"][0]
    assert link["average_mean"] == pytest.approx(delivered, abs=0.006)
    assert link["drawn_reward"] == pytest.approx(delivered, abs=0.015)


@pytest.mark.parametrize(
    ("fading", "k", "packet_bytes"),
    [
        ({"fading": "rayleigh"}, 0, 20),
        ({"fading": "rayleigh"}, 0, 127),
        ({"fading": "rician", "rician_k_db": 0}, 1, 127),
        ({"fading": "rician", "rician_k_db": 10}, 10, 50),
    ],
    ids=str,
)
def test_true_means_are_integrated_over_fading(fading, k, packet_bytes):
    lengths = [30, 100, 150, 180, 220, 300]
    links = [{"tx": [length, 0], "rx": [0, 0]} for length in lengths]
    medium = build(FIELD | fading | {"sites": links, "packet_bytes": packet_bytes})
    alone = [faded_delivery(over_noise(length), packet_bytes, k) for length in lengths]
    assert medium.air(0, range(len(links))).means[:, 0] == pytest.approx(alone, abs=1e-5)

    # Only the wanted signal fades, so a neighbour adds to the noise.
    sinr = over_noise(100) / (1 + over_noise(150))
    shared = medium.air(0, [1, 2]).means_of(np.zeros((2, 1), np.int64))
    assert shared[0, 0] == pytest.approx(faded_delivery(sinr, packet_bytes, k), abs=1e-5)
