"""A config as a layer of settings: from a file, a name or a dict, or the values of a fit."""

from __future__ import annotations

from typing import Any

from odectl.readers import layers
from odectl.readers.layers import Layer


def config_layer(config: Any) -> Layer:
    if config is None:
        return {}
    from odectl.results.reading import fit_in

    if fit := fit_in(config):
        return layers.config_layer(layers.config_sections(fit.as_config())) | {"remarks": fit.remarks()}
    return layers.config_layer(layers.config_sections(config))
