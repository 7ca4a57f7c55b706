"""The circle that import-linter's contracts pass over: from a package's `__init__` to a module inside it, and back."""

import grimp
import pytest


@pytest.mark.parametrize("package", ["rangeslot_hil", "rangeslot", "rangeslot_protocol", "rangeslot_firmware"])
def test_no_package_leads_back_to_itself(package):
    graph = grimp.build_graph(package, cache_dir=None)
    assert graph.count_imports()
    for module in filter(graph.find_children, graph.modules):
        assert not graph.find_modules_that_directly_import(module) & graph.find_upstream_modules(module), module
