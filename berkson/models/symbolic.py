"""Names for values that may be symbolic. PyTensor's own types are built at run time."""

from collections.abc import Mapping
from typing import Any

type Tensor = Any  # a PyTensor variable
type Numeric = Any  # a number, an array or a tensor
type Parameters = Mapping[str, Numeric]
