"""The result of a study: its instances, their series in size, and the whole."""
