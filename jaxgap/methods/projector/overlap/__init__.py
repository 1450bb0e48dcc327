"""Overlap sampling: ⟨a|exp(−βH)|b⟩ between the screened trial states, and its levels."""
