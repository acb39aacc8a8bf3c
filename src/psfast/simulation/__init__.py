"""Event simulation, and importance sampling of rare events."""
