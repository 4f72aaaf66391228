"""Delays in the troposphere and the ionosphere."""
