"""The tables, the plots and the page that show an experiment. Uses `results`."""
