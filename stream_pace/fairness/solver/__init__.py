"""Solving the Eisenberg-Gale dual, and certifying the answer. ``hindsight`` is its front."""
