"""A file's lines (`files`), and the number or time in one cell (`cells`, `timestamps`)."""
