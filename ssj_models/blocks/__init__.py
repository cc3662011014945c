"""Our blocks of many households. Nothing here knows a particular economy."""
