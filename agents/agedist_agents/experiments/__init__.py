"""Problems × methods × seeds: reading an experiment, running it, and reporting it.

May use all the rest of the package.
"""
