import numpy as np
def suggest_topology(problem, budget, seed):
    return np.ones(problem.columns["z"].stop, bool)
