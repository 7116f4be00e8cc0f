"""Running a source with no broker: simulations, the paper's experiments, and their pages."""
