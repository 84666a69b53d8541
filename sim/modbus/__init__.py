"""Simulated devices that answer Modbus with a profile's registers."""
