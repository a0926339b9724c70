"""One problem on one space, through KSP, SNES, TS and EPS. Private."""
