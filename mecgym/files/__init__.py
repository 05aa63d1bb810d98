"""Reading and writing instances and streams. docs/own-data.md describes the formats."""

from .channels import read_channels
from .json_files import read_instance_json, save_instance
from .loading import load_instances, read_file, read_scenario
from .npz import read_answers, read_npz, save_instances
from .read_options import Loaded, ReadOptions
from .tabular.table import read_table

read_users_csv = read_table
"""Another name of `read_table`."""

__all__ = [
    "Loaded",
    "ReadOptions",
    "load_instances",
    "read_answers",
    "read_channels",
    "read_file",
    "read_instance_json",
    "read_npz",
    "read_scenario",
    "read_table",
    "read_users_csv",
    "save_instance",
    "save_instances",
]
