"""Count, index and compare k-mers.

`build` writes an index, and `Index` answers questions about its k-mers and samples. `FmIndex` finds where patterns
occur in a reference. A table is a dict of NumPy arrays, which `pandas.DataFrame` and `polars.DataFrame` take as it is.

>>> import obi
>>> index = obi.build("test-data/lambda.fa", "lambda.obi")
>>> len(index), index["GGGCGGCGACCTCGCGGGTTTTCGCTATTTA"]
(48472, 1)

Calls that can take long let other Python threads run, and stop on Ctrl-C. They take `threads`, which is one per CPU by
default, and `memory`, which is a number of bytes or a size such as "8G", and nine tenths of what is free by default.
"""

from ._building import build
from ._fm_index import FmIndex
from ._index import Index
from ._native import VERSION, DamagedFileError, ObiWarning
from ._tables import Table

__all__ = ["DamagedFileError", "FmIndex", "Index", "ObiWarning", "Table", "__version__", "build"]

__version__: str = VERSION

# A pickle names its class by this module, so it must be the public one.
Index.__module__ = FmIndex.__module__ = __name__
