"""Prints a benchmark's figures, and keeps those that miss their target."""

missed: list[str] = []


def show(label: str, text: str, met: bool = True) -> None:
    print(f"{label:<44}{text}{'' if met else '   TARGET MISSED'}", flush=True)
    if not met:
        missed.append(label)
