"""The frontier of age against distortion, and its plots. May use all the rest of the package."""
