"""Helpers that know nothing of spikes. Import each from its own module, as some are slow to load."""
