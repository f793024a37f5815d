"""Stand-ins for names and paths that Snakemake would not keep as text.

It reads braces as wildcards, and its Slurm executor puts a job's wildcards and input paths between double quotes
in a shell command.
"""

import contextlib
import hashlib
import re
from pathlib import Path

PLAIN_LINKS = Path(".snakemake/obi-links")


def plain_id(name: str) -> str:
    """A name fit for a wildcard. A plain name stands for itself, and the stand-in for another is a hidden one."""
    if re.fullmatch(r"\w[\w .+-]*", name):
        return name
    return f".{re.sub('[^A-Za-z0-9]+', '_', name)[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def plain_path(path: Path) -> str:
    """The path itself if it is plain, or else a symbolic link to it."""
    if re.fullmatch(r"[\w/.][\w/ .,:=@%+()-]*", str(path)):
        return str(path)
    real = path.resolve()
    link = PLAIN_LINKS / hashlib.sha256(bytes(real)).hexdigest()[:16] / re.sub(r"[^\w.]+", "_", real.name)
    link.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        link.symlink_to(real)
    return str(link)


def one_of(names: list[str]) -> str:
    """A wildcard constraint that takes just these names. It holds no brace or comma, which would end the wildcard."""
    escaped = (re.sub(r"[^\w]", lambda found: f"\\U{ord(found[0]):08x}", name) for name in names)
    return "|".join(escaped) or "(?!)"
