"""Reading and writing instances. docs/own-data.md describes the formats. Nothing is unpickled."""

from .channels import read_channels
from .config import read_scenario
from .json_files import read_instance_json, save_instance
from .loading import load_instances, read_file
from .npz import read_answers, read_npz, save_instances
from .options import Loaded, ReadOptions
from .users_csv import read_users_csv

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
    "read_users_csv",
    "save_instance",
    "save_instances",
]
