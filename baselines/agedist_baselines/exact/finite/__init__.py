"""Methods that list every buffer: exact scoring, the paper's solvers and the sporadic model."""
