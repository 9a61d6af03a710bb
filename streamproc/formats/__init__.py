"""Reading and writing matrices and recordings."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, submodules=["matrices"])[0]
