"""Simulated houses and heat pumps, for testing without hardware."""
