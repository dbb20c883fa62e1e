"""Errors, argument checks, array types and the compiler. These use nothing else of agedist."""
