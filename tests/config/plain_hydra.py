"""A plain Hydra app. For each command line in its argument, it prints the jobs' configs, or null."""

import json
import sys

import hydra
from omegaconf import OmegaConf

jobs = []


@hydra.main(version_base="1.3", config_path=sys.argv[1], config_name="config")
def app(config):
    jobs.append(OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


for arguments in json.loads(sys.argv[2]):
    flags = ["-m"] * ("-m" in arguments) + ["--config-dir", "conf"]
    sys.argv[1:] = [*flags, *(word for word in arguments if word != "-m"), "hydra.output_subdir=null"]
    jobs.clear()
    try:
        app()
        print(json.dumps(jobs), flush=True)
    except SystemExit:
        print("null", flush=True)
