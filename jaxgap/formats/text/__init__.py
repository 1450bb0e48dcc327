"""Lines, tables and values, as the readers share them."""
