from otsengine.formulations import build
from otsengine.solvers import run
from otsengine.solvers.base import Request
def root_bound(network, options, budget):
    return run("clarabel", build(network,"soc-ots",options).relaxed(), Request(budget)).bound
