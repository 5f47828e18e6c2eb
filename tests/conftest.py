"""`--quick` runs a sample of the suite, which takes in new tests by itself."""


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the first case of each test")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--quick"):
        return
    first = {}
    for item in items:
        first.setdefault(item.nodeid.partition("[")[0], item)
    kept = set(first.values())
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = first.values()
