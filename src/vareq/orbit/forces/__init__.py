"""The forces on a satellite, and their sum in Fortran."""
