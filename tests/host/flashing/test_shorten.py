import pytest

from rangeslot.flashing.shorten import shortened

CLASS = "class A:\n def f(self): return self._one\n"


def test_private_data_is_numbered_anew_in_each_class_and_module():
    source = (
        "_ROWS = 1\nclass A:\n def f(self): self._one = 'é', self._two, self._one, _ROWS\n"
        "class B:\n def f(self): return self._two.size, self.rows, self.__class__"
    )
    expected = (
        "_G0 = 1\nclass A:\n def f(self): self._0 = 'é', self._1, self._0, _G0\n"
        "class B:\n def f(self): return self._0.size, self.rows, self.__class__"
    )
    assert shortened({"a.py": source, "b.py": "_OTHER = 2"}) == {"a.py": expected, "b.py": "_G0 = 2"}


@pytest.mark.parametrize(
    ("source", "other"),
    [
        (CLASS, "a._one"),
        (CLASS, "getattr(a, '_one')"),
        (CLASS, "class B(a.A):\n def g(self): self._two = self._one"),
        (f"{CLASS} def _one(self): pass", ""),
        (f"{CLASS} _one = 1", ""),
        ("_ROWS = 1", "from .a import _ROWS as rows"),
        ("_ROWS = 1", "a._ROWS"),
        ("def f(_rows):\n global _last\n _last = _rows", ""),
    ],
)
def test_a_name_stays_if_it_is_a_functions_or_may_be_used_from_elsewhere(source, other):
    sources = {"a.py": source, "b.py": other}
    assert shortened(sources) == sources
