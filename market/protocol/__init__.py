"""What agent and market share: messages, signatures, the timetable, and how both read and store."""
