"""Prints how fast the node of a sun-synchronous orbit turns: about 360 degrees a year."""

import numpy as np

import vareq

from . import GM, derivative

radius, inclination, days = 7078e3, np.radians(98.19), 10
velocity = np.sqrt(GM / radius) * np.array([0, np.cos(inclination), np.sin(inclination)])
end = vareq.solve_ivp(derivative, (0, 86400 * days), [radius, 0, 0, *velocity]).y[:, -1]
pole = np.cross(end[:3], end[3:])
print(f"{np.degrees(np.arctan2(pole[0], -pole[1])) / days:.3f} degrees a day")
