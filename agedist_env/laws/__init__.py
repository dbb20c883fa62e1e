"""The laws of gaps and of importance, and the Tunstall code. Uses `readers` and `support`."""
