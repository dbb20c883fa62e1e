"""Users' files: their encodings, their layouts, and the numbers in them. Uses `support`."""
