"""Credit quantities on any solved problem: default curves, bonds, risk premia, simulation and optimal choices."""
