"""The market's signed record of all it has done, the audit of that record, and statements from it."""
