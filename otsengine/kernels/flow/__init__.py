"""Power flow at given set points, and after each of many outages.

It is Newton's method on 2×2 bus blocks. The start is the file's voltages, unless those ignore a
large phase shift, and a bus left at 1 p.u. and 0° starts from its neighbours. Outages start from
the intact state, and the Jacobian is factored again only while convergence is slow. One that fails
gets a second try along a continuation path. With remote control or reactive limits, each regulated
bus adds one unknown, and limits are settled between Newton solves.
"""
