import pytest

from rangeslot.networkfile import read_network


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")

    def write_and_read(content, reader=read_network, name="site.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(folder / name)

    return write_and_read
