"""Labels: the channels of an experiment, and catalogues that hold every channel of each peptide."""


def amine_tags(**tag_of_channel: str) -> tuple[str, ...]:
    """The texts of channels whose reagent reacts with lysines and N-termini."""
    return tuple(f"{channel}={tag}@K;{tag}@N-term" for channel, tag in tag_of_channel.items())
