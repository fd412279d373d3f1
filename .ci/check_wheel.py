"""Fail unless a wheel holds exactly the tracked files of the three source folders."""

import subprocess
import sys
import zipfile
from pathlib import Path

FOLDERS = {"mpemu": "mpemu", "solvers": "mpemu/solvers", "analysis": "mpemu/analysis"}


def main(wheel: str) -> None:
    tracked = subprocess.check_output(["git", "ls-files", *FOLDERS], text=True).splitlines()
    expected = set()
    for path in map(Path, tracked):
        if not path.is_symlink():
            expected.add("/".join([FOLDERS[path.parts[0]], *path.parts[1:]]))
    with zipfile.ZipFile(wheel) as archive:
        found = {name for name in archive.namelist() if ".dist-info/" not in name}
    if found != expected:
        sys.exit(f"the wheel lacks {sorted(expected - found)} and adds {sorted(found - expected)}")
    print(f"the wheel holds all {len(found)} files")


if __name__ == "__main__":
    main(sys.argv[1])
