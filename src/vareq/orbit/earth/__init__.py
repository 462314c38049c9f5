"""Time, the Earth's orientation, and the Sun and Moon."""
