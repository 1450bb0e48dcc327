"""From one Hamiltonian to one gap. `method.py` says what a method is, and `chooser.py` which is used."""
