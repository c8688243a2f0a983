"""Count the manual's words, and fail if it has grown too long: ``python -m ci.manual.length``."""

import sys

from ci.manual.markdown import DOCS, GENERATED, ROOT

LIMIT = 15_000


def count_words(text: str) -> int:
    """Prose, tables and code count. Generated tables do not, nor Markdown's own signs."""
    return sum(any(map(str.isalnum, word)) for word in GENERATED.sub("", text).split())


def main() -> str | int:
    pages = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
    counts = {page: count_words(page.read_text(encoding="utf-8")) for page in pages}
    for page, count in counts.items():
        print(f"{count:6} {page.relative_to(ROOT)}")
    total = sum(counts.values())
    print(f"{total:6} in all")
    return 0 if total < LIMIT else f"The manual must stay under {LIMIT:,} words."


if __name__ == "__main__":
    sys.exit(main())
