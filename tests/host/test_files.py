import pytest

from rangeslot.errors import InputError
from rangeslot.files import KB, MB, read_limited


@pytest.mark.parametrize(("limit", "words"), [(32 * KB, "32 kB"), (MB, "1 MB")])
def test_a_file_may_reach_the_limit_but_not_pass_it(tmp_path, limit, words):
    path = tmp_path / "file"
    path.write_bytes(bytes(limit))
    assert len(read_limited(path, limit)) == limit
    path.write_bytes(bytes(limit + 1))
    with pytest.raises(InputError, match=f"larger than the limit of {words}"):
        read_limited(path, limit)
