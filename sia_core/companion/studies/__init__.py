"""The paper's experiments, our verification, and the verdicts."""
