"""Figures of results. Private."""
