"""Turn the functions that users write into graphs, exact derivatives and fast code."""
