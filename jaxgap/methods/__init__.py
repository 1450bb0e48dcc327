"""From one Hamiltonian to one gap. `base.py` says what a method is, and `chooser.py` which is used."""
