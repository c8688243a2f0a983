"""One module for each case, named as the case is.

A module has a one-line docstring and either ``prepare() -> Comparison``, if megrel runs against a
peer, or ``figures(folder) -> Iterator[Figure]``, which gets an empty folder to work in.
Either is run several times. A case times a public function or a command, or says that none exists.
"""
