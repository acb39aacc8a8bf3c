"""Service laws, the parameters of a queue, and errors."""
