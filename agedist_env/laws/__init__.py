"""The laws of interspeaking times and of importance, and the Tunstall code."""
