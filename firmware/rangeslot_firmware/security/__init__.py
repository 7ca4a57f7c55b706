"""A network key: who may send control frames, and that none counts twice."""
