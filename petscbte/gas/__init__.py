"""Processes, mixtures, the LXCat reader and the built-in gases. Private: use the names in `petscbte`."""
