"""What is computed from an equilibrium: moments, the likelihood, multipliers, results by group, checks."""
