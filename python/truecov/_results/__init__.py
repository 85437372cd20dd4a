"""Results as plain data: how they print, convert, and are saved and loaded."""
