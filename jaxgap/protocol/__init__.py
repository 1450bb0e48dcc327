"""From one Hamiltonian to one gap, a stage a file. `run.py` lists the stages."""
