"""From YAML files and command-line overrides to one config for each job, by the rules of Hydra."""
