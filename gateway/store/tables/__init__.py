"""The schema, one module for each area. Import a table from its module."""

import importlib
import pkgutil

from sqlalchemy import MetaData
from sqlmodel import SQLModel

# Foreign keys cross the modules, so all are loaded together.
for _module in ("base", *(module.name for module in pkgutil.iter_modules(__path__))):
    importlib.import_module(f"{__name__}.{_module}")

metadata: MetaData = SQLModel.metadata
