"""Time calls of the public functions, in whichever megrel this process imports.

It reads pickles of ``(function's name, arguments)``, and answers each with one of the CPU seconds
and the result. It is run by its path, since an earlier commit does not have it.
"""

import pickle
import sys
import time
from dataclasses import astuple, is_dataclass

import megrel_bids

_LEAST_SECONDS = 0.02


def main() -> None:
    while sys.stdin.buffer.peek():
        name, arguments = pickle.load(sys.stdin.buffer)
        function, calls = getattr(megrel_bids, name), 0
        start = time.process_time()
        while not calls or time.process_time() - start < _LEAST_SECONDS:
            result = function(*arguments)
            calls += 1
        seconds = (time.process_time() - start) / calls
        if isinstance(result, dict):
            result = list(result.values())
        pickle.dump(
            (seconds, astuple(result) if is_dataclass(result) else result), sys.stdout.buffer
        )
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
