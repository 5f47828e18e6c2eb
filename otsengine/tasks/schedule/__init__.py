"""A topology for each of many periods, with few changes between them."""

from otsengine.tasks.schedule.study import schedule

__all__ = ["schedule"]
