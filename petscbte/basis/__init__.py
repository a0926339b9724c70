"""Splines in speed, real spherical harmonics in angle, and quadrature. Private."""
