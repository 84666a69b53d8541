"""The homeowner's page. Only `app` and the modules that it imports need Starlette."""
