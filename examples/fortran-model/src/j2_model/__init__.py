"""A Fortran force model, ready for `vareq.solve_ivp`."""

from pathlib import Path

import vareq

GM, J2, RADIUS = 3.986004415e14, 1.0826267e-3, 6378136.3

derivative = vareq.Compiled.from_library(Path(__file__).with_name("libj2.so"), "j2_derivative", rpar=[GM, J2, RADIUS])
