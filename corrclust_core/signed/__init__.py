"""The paper's algorithm for general signed graphs: a linear program or a predictor gives distances, and balls grow."""
