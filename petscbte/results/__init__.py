"""Coefficients from a distribution; the result that users get; its files, exports and plots. Private."""
