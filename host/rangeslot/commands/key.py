"""Make a network key, or show the id of one.

Give the file to `rangeslot flash --key-file` for every board, and to `rangeslot run --key-file`. The key itself is
never shown, and a file that exists is never changed.
"""

import argparse
import json
import os

from rangeslot import keys
from rangeslot.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="where to write a new key; of one that exists, the id is shown")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    made = not os.path.lexists(args.file)
    identifier = keys.key_id(keys.make_key(args.file) if made else keys.read_key(args.file))
    if args.json:
        print(json.dumps({"file": args.file, "key_id": identifier, "made": made}))
    elif made:
        print(printable(f"{args.file} holds a new key, with the id {identifier}. Keep a copy of it in a safe place."))
    else:
        print(printable(f"{args.file} already holds a key, with the id {identifier}, and is left as it is."))
    return 0
