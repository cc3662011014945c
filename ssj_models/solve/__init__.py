"""From blocks to equilibria. Nothing here knows a particular economy."""
