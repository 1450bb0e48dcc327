"""XXZ models behind the shared protocol: their operators, their search and their `System`."""
