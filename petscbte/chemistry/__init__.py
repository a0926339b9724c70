"""The electrons of a Cantera plasma phase. Cantera has the mechanism, the thermodynamics and the reactor."""
