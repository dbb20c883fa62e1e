"""Simple strategies: policies with one or two parameters, which need no solver."""
