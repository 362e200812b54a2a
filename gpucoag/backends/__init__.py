"""The three engines. They know nothing of files or terminals."""
