"""A level in another basin, from trial states under exp(−βH): candidates, screening, overlap sampling."""
