"""The optimisation model: the only part of mwtlib that knows CVXPY or a solver."""
