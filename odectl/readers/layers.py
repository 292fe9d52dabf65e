"""Settings as written, in layers: the problem file, then a config, then flags. Keys are the flags' names."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from odectl.errors import Place, ProblemError, unknown
from odectl.model.settings import PolicyName
from odectl.readers import document, files, limits
from odectl.readers.document import Item

Layer = dict[str, Any]  # items; under `set` and `options`, dicts of items; under `remarks`, warnings
GRIDS = ("every", "points", "at", "save")
KEYWORDS = (
    *("method", "tol", "rtol", "atol", "step", "h0", "hmin", "hmax", "policy", "max_steps", "digits", "nonnegative"),
    *("own_scale", "options", "set", "until", "columns", "column", "measures", *GRIDS),
)
SOLVER_KEYS = (
    "method",
    "tolerance",
    "rtol",
    "atol",
    "step",
    "max_steps",
    "digits",
    "nonnegative",
    "own_scale",
    "options",
)
STEP_KEYS = {"policy": "policy", "size": "step", "initial": "h0", "min": "hmin", "max": "hmax"}
FIT_KEYS = ("data", "time", "free", "observe", "log", "starts", "seed")
CONFIG_KEYS = ("description", "solver", "output", "measures", "parameters")


def _checked(layer: Layer) -> Layer:
    if len(grids := [key for key in GRIDS if key in layer]) > 1:
        raise layer[grids[1]].error(f"give only one of {', '.join(GRIDS)}; got {' and '.join(grids)}.")
    if "tol" in layer:
        layer = {"rtol": layer["tol"], "atol": layer["tol"], **layer}
        del layer["tol"]
    return layer


def file_layer(sections: Mapping[str, Item]) -> Layer:
    layer: Layer = {}
    if "solver" in sections:
        layer |= sections["solver"].fields("solver", SOLVER_KEYS)
    if "tolerance" in layer:
        layer["tol"] = layer.pop("tolerance")
    if "step" in layer and not (layer["step"].is_text and layer["step"].content):
        layer |= {STEP_KEYS[key]: item for key, item in layer.pop("step").fields("solver.step", STEP_KEYS).items()}
    if "options" in layer:
        layer["options"] = layer["options"].fields("solver.options", None)
    if "output" in sections:
        layer |= sections["output"].fields("output", (*GRIDS, "columns"))
    if "measures" in sections:
        layer["measures"] = sections["measures"]
    return _checked(layer)


def config_sections(config: Any) -> dict[str, Item]:
    if config is None:
        return {}
    if isinstance(config, Mapping):
        return document.from_python(config, "config").fields("config", CONFIG_KEYS)
    path, is_bundled = files.locate(os.fspath(config), "configs")
    root = document.parse(files.read_text(path, limits.FILE_BYTES), path.name if is_bundled else str(path))
    return root.fields("config", CONFIG_KEYS)


def config_layer(sections: Mapping[str, Item]) -> Layer:
    layer = file_layer(sections)
    for key, value in sections["parameters"].pairs("parameters") if "parameters" in sections else []:
        if key.content in layer.setdefault("set", {}):
            raise key.error(f"duplicate: {key.content} is given twice.")
        layer["set"][key.content] = value
    return layer


def _given(value: Any, flag: str) -> Item:
    """Text means what it would after the flag."""
    return document.from_flag(value, flag) if isinstance(value, str) else document.from_python(value, flag)


def assignments(given: Any, flag: str) -> dict[str, Item]:
    """From a mapping, or from strings NAME=VALUE."""
    if not isinstance(given, str | list | tuple | Mapping):
        from odectl.readers.frames import as_mapping

        given = as_mapping(given, flag)
    if isinstance(given, Mapping):
        return {str(name): _given(value, f"{flag} {name}") for name, value in given.items()}
    found = {}
    for text in [given] if not isinstance(given, list | tuple) else given:
        name, equals, value = (part.strip() for part in str(text).partition("="))
        if not (name and equals and value):
            raise ProblemError(f"expected NAME=VALUE, got `{text}`.", Place(flag))
        found[name] = document.from_flag(value, f"{flag} {name}")
    return found


def flag_layer(keywords: Mapping[str, Any]) -> Layer:
    layer: Layer = {}
    for written, value in keywords.items():
        key = {"option": "options", "tolerance": "tol"}.get(written, written)
        if key not in KEYWORDS:
            raise unknown("keyword", key, KEYWORDS)
        if value is None:
            continue
        if key in ("set", "column"):
            layer[key] = assignments(value, f"--{key}")
        elif key == "options":
            layer[key] = {name.lower().replace("-", "_"): item for name, item in assignments(value, "--option").items()}
        else:
            layer[key] = _given(value, "--" + key.replace("_", "-"))
    return _checked(layer)


def merge(*layers: Layer) -> Layer:
    """Later layers win. Options that were written for another method are set aside, with its name."""
    merged: Layer = {"set": {}, "options": {}}

    def word(layer: Layer, key: str) -> str:
        return str(layer[key].content).strip().lower() if key in layer else ""

    for layer in layers:
        if any(key in layer for key in GRIDS):
            merged = {key: item for key, item in merged.items() if key not in GRIDS}
        if "atol" in layer:
            merged.pop("own_scale", None)
        if "step" in layer and word(merged, "policy") == PolicyName.ADAPTIVE:
            del merged["policy"]
        if word(layer, "policy") == PolicyName.ADAPTIVE:
            merged.pop("step", None)
        if "method" in layer and word(merged, "method") not in ("", word(layer, "method")) and merged["options"]:
            merged |= {"aside": (word(merged, "method"), merged["options"]), "options": {}}
        merged |= layer | {key: merged[key] | layer.get(key, {}) for key in ("set", "options")}
        if added := merged.pop("column", None):
            merged["columns"] = _with_columns(merged.get("columns"), added)
    return merged


def _with_columns(columns: Item | None, added: Mapping[str, Item]) -> Item:
    """One that is there already gives way."""
    kept = [(left, right) for left, right in (columns.pairs("columns") if columns else []) if left.content not in added]
    return Item((*kept, *((Item(name, "--column"), item) for name, item in added.items())), "--column")
