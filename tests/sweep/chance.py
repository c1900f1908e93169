"""Two ways to make a random choice that keep Python's own types."""


def happens(rng, probability):
    return bool(rng.random() < probability)


def pick(rng, *options):
    """Return one of the options. One that is listed twice is twice as likely."""
    return options[rng.integers(len(options))]
