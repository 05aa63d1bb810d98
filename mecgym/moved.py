"""The import paths of earlier releases, which programs, pickles and stored env specs name."""

from .core.moved import MovedModules

_MOVED = {  # Each old module, and those that hold its names now.
    "core.callees": ("core.compiler.fast",),
    "core.dispatch": ("core.compiler",),
    "core.extras": ("core.errors",),
    "core.grid": ("core.output",),
    "core.intrinsics": ("core.compiler",),
    "core.kernel_cache": ("core.compiler.kernel_cache",),
    "envs.keys": ("envs.vector",),
    "envs.sets": ("envs.source",),
    "files.arrival_column": ("files.tabular.arrival_column",),
    "files.arrivals": ("files.tabular.arrivals",),
    "files.axes": ("files.channels",),
    "files.columns": ("files.tabular.columns",),
    "files.config": ("files.loading",),
    "files.intervals": ("files.tabular.intervals",),
    "files.matching": ("files.tabular.matching",),
    "files.numbers": ("files.tabular.numbers",),
    "files.options": ("files.read_options",),
    "files.places": ("files.tabular.sites",),
    "files.records": ("files.tabular.sheet",),
    "files.sheet": ("files.tabular.sheet",),
    "files.sites": ("files.tabular.sites",),
    "files.tables": ("files.tabular.table",),
    "files.times": ("files.tabular.times",),
    "files.titles": ("files.tabular.titles",),
    "files.traces": ("files.tabular.traces",),
    "files.users": ("files.tabular.table",),
    "files.workbook": ("files.tabular.sheet",),
    "online.kernels.describe": ("online.physical_units",),
    "online.kernels.options": ("online.kernels.per_job_uploads",),
    "online.per_job_observation": ("online.per_job_env",),
    "online.per_job_vector_env": ("online.per_job_env",),
    "physics.generator": ("physics.scenario",),
    "snapshot.vector_env": ("snapshot.env",),
}

MOVED_MODULES = MovedModules("mecgym", _MOVED, {})
