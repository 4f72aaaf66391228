"""The transmitter that the tests of acquisition's steps have in common."""

from correlator.acquisition.candidates import Candidate, Evidence

CARRIER_HZ = 8e9
TONES_HZ = (7.2e9, 8e9)
DOPPLER = 2e-6


def candidate(offset_hz, power=100.0, tones=(0, 1)):
    return Candidate({0: offset_hz / CARRIER_HZ}, tones, power, Evidence.IN_RATIOS)
