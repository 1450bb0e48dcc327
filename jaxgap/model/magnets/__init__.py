"""XXZ models: their bonds, signs and translations."""
