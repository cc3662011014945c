"""What is computed from an equilibrium: moments, multipliers, results by group, checks."""
