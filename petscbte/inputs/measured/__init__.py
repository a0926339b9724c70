"""Measured swarm data: what an experiment observes, and the files that hold it."""
