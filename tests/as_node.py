"""Run a Python program as a rank with its own home, cache and temporary folder.

python as_node.py FOLDER ARGUMENT...
"""

import os
import sys
from pathlib import Path

node = Path(sys.argv[1], f"node{os.environ['PMI_RANK']}")
for name in ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "TMPDIR"):
    (node / name).mkdir(parents=True, exist_ok=True)
    os.environ[name] = str(node / name)
(node / "pid").write_text(str(os.getpid()))
os.execv(sys.executable, [sys.executable, *sys.argv[2:]])
