"""Campaigns simulated at the level of delays: who can see what, and the errors that nature adds."""
