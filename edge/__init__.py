"""The agent that runs on a home's gateway."""
