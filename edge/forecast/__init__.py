"""The on-device forecast of a heat pump's power."""
