"""Trial states from annealing and mean field on the host. They only guide the samplers."""
