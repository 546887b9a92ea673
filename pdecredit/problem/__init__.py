"""What a user states: the state's dynamics, regimes, claims, controls and boundaries. No numerics."""
