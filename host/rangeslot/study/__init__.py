"""The paper's Monte Carlo experiments, run on this package's schedulers. `rangeslot study` is the way in."""

__all__: list[str] = []
