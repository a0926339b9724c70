"""Symbolic derivations, whose output is committed. Nothing here runs when a user solves."""
