"""What shows an experiment. `writing` stores its `tables`, its `charts` and its `page`."""
