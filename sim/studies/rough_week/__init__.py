"""A rough week: real processes on real sockets, under seeded faults, and an audit afterwards."""
