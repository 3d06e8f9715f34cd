"""On PYTHONPATH, this replaces `boost` in each process with a model that misbehaves.

The site's latitude says how. A model that hangs first leaves its process id in `fitting`.
"""

import os
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

HANGS, DIES = 1, 2


def predict(task, parameters):
    if task.place.latitude == DIES:
        os.kill(os.getpid(), signal.SIGKILL)
    Path("fitting").write_text(str(os.getpid()))
    time.sleep(600)


sys.modules["forecasters.models.emd_boost"] = SimpleNamespace(Parameters=dict, predict=predict)
