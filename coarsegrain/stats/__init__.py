"""Moments that merge, regression, and the fit of κ to area. Arrays in, arrays out."""
