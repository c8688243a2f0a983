"""Write the files that follow from the code: ``python -m ci.generated``.

With ``--check``, only say which are stale, and which settings nothing reads. The tables of outputs
follow from a run instead; see `ci.manual.output_tables`.
"""

import json
import re
import sys

from ci.manual.catalogue_tables import catalogue_tables
from ci.manual.markdown import DOCS, ROOT, filled
from ci.manual.option_tables import options_table
from ci.manual.setting_tables import settings_tables
from megrel_bids.cli.compare import build_compare_parser
from megrel_bids.cli.descriptor import describe_command
from megrel_bids.cli.parser import build_parser
from megrel_bids.settings.all_settings import Settings


def generated_texts():
    options = {
        "options": options_table(build_parser()),
        "compare options": options_table(build_compare_parser()),
    }
    pages = {
        DOCS / "reference/options.md": options,
        DOCS / "reference/settings.md": {"settings": settings_tables()},
        DOCS / "reference/measures.md": catalogue_tables(),
    }
    descriptor = json.dumps(describe_command(build_parser()), indent=2) + "\n"
    texts = {page: filled(page, blocks) for page, blocks in pages.items()}
    return texts | {ROOT / "bids_app/megrel.json": descriptor}


def unread_settings():
    files = (
        path for path in (ROOT / "megrel_bids").rglob("*.py") if path.parent.name != "settings"
    )
    words = set(re.findall(r"\w+", " ".join(path.read_text(encoding="utf-8") for path in files)))
    return [key for key in Settings().flat() if key.rpartition(".")[2] not in words]


def main(check):
    faults = [f"Nothing reads the setting {key}." for key in unread_settings()]
    for path, text in generated_texts().items():
        if not check:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            faults.append(f"{path.relative_to(ROOT)} is stale: run python -m ci.generated")
    return "\n".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main("--check" in sys.argv[1:]))
