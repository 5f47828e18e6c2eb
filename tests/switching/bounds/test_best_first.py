import math
from typing import NamedTuple

from otsengine.support.budget import Budget
from otsengine.switching.bounds.best_first import BestFirst


class Node(NamedTuple):
    bound: float
    children: tuple | None = ()


def children(node):
    return node.children


def test_the_lowest_node_is_split_until_the_ceiling_and_a_later_call_goes_on():
    nodes = BestFirst(Node(0, (Node(4), Node(1, (Node(2), Node(6))))))
    assert list(nodes.bounds(children, 3, Budget())) == [1, 2, 4]
    assert list(nodes.bounds(children, 9, Budget())) == [6, math.inf]


def test_a_node_that_cannot_be_split_keeps_its_bound():
    nodes = BestFirst(Node(0, (Node(1, None), Node(1), Node(5))))
    assert list(nodes.bounds(children, 9, Budget())) == [1]
    assert nodes.bound == 1


def test_a_spent_budget_splits_nothing():
    assert list(BestFirst(Node(0)).bounds(children, 9, Budget(deadline=0))) == []
