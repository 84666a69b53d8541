"""How a command reaches an installation: through the running agent's socket, or else its state folder."""
