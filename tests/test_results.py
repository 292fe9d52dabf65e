"""Results that are damaged, changed, or open in others' tools."""

import random
import re
import shutil
from pathlib import Path

import h5py
import pytest
import xarray

import odectl

STORED = Path(__file__).parent / "format1"
MAKERS = {
    "run": lambda: odectl.solve("harmonic", points=5, out="r.h5"),
    "digits": lambda: odectl.solve("bouncing_ball", until=1, digits=20, points=3, out="r.h5"),
    "sweep": lambda: odectl.sweep("harmonic", "omega=1,2", points=3, out="r.h5"),
    "compare": lambda: odectl.compare("harmonic", method="taylor", tol=1e-6, out="r.h5"),
}
PLAIN = {"span": [0, 1], "equations": {"x'": "-x", "z'": 1}, "initial": {"x": 1, "z": 0}}


def flip(path, at, bit=1):
    content = bytearray(Path(path).read_bytes())
    content[at] ^= bit
    Path(path).write_bytes(content)


@pytest.mark.parametrize("kind", MAKERS)
def test_a_flipped_bit_anywhere_is_seen(kind):
    MAKERS[kind]()
    generator, size = random.Random(1), Path("r.h5").stat().st_size
    for at in [0, size - 1, *generator.sample(range(24, size - 22), 100)]:
        flip("r.h5", at, bit := 1 << generator.randrange(8))
        with pytest.raises(odectl.ProblemError, match="r.h5: this result is damaged: .* digest"):
            odectl.read("r.h5")
        flip("r.h5", at, bit)
    assert odectl.read("r.h5")


@pytest.mark.parametrize("command", ["show", "resume", "plot"])
@pytest.mark.parametrize("damage", ["flip", "edit", "cut"])
def test_a_command_names_the_file_and_the_cause(cli, command, damage):
    MAKERS["run"]()
    with h5py.File("r.h5", "r+" if damage == "edit" else "r") as file:
        at = file["y"].id.get_offset()
        if damage == "edit":
            file["y"][2, 0] += 1e-15
    if damage == "flip":
        flip("r.h5", at)
    elif damage == "cut":
        Path("r.h5").write_bytes(Path("r.h5").read_bytes()[:at])
    done = cli(command, "r.h5")
    assert done.code == 2 and "r.h5: this result is damaged" in done.err
    assert {"flip": "digest", "edit": "`y`", "cut": "truncated"}[damage] in done.err


@pytest.mark.parametrize("kind", MAKERS)
def test_a_result_that_a_user_has_added_to_or_repacked_still_opens(kind):
    MAKERS[kind]()
    with h5py.File("r.h5", "r+") as file:
        file.attrs["note"], file["mine"] = "for figure 3", [1, 2]
    with h5py.File("r.h5") as old, h5py.File("packed.h5", "w") as new:
        new.attrs.update(old.attrs)
        for name, member in old.items():
            if isinstance(member, h5py.Group):
                old.copy(member, new)
            else:
                new.create_dataset(name, data=member[...], dtype=member.dtype, compression="gzip")
    assert repr(odectl.read("r.h5")) == repr(odectl.read("packed.h5"))


@pytest.mark.parametrize("name", ["plain", "sweep", "compare"])
def test_an_old_result_that_lacks_a_part_is_read_whole_or_called_damaged(cli, name):
    with h5py.File(STORED / f"{name}.h5") as file:
        parts = [*((True, key) for key in file.attrs), *((False, key) for key in file)]
    for is_attribute, key in parts:
        shutil.copy(STORED / f"{name}.h5", "r.h5")
        with h5py.File("r.h5", "r+") as file:
            del (file.attrs if is_attribute else file)[key]
        done = cli("show", "r.h5", "--format", "csv")
        assert done.code == 0 or (done.code == 2 and "damaged" in done.err)
        assert name != "plain" or key not in ("t", "y", "invariant_error", "summary") or done.code == 2


def test_a_result_that_is_open_in_xarray_or_h5py(cli):
    MAKERS["run"]()
    with xarray.open_dataset("r.h5") as data, h5py.File("r.h5"):
        assert (odectl.read("r.h5").y == data.y.values).all() and cli("resume", "r.h5", "-o", "on.h5").code == 0


def test_a_data_frame_without_invariants_or_columns():
    odectl.solve(PLAIN, points=5, out="r.h5")
    odectl.sweep(PLAIN, "x=1,2,3", out="s.h5")
    with xarray.open_dataset("r.h5") as run, xarray.open_dataset("s.h5") as sweep:
        assert run.to_dataframe().y[1.0, "z"] == pytest.approx(1) and len(sweep.to_dataframe()) == 3 * 2
    with h5py.File("r.h5") as run, h5py.File("s.h5") as sweep:  # as the release wrote them
        assert run["invariant_error"][:].shape == (5, 0) and list(run["invariant"].asstr()) == []
        assert sweep["invariant_drift"].shape == sweep["event_count"].shape == (3, 0) and not len(sweep["event"])


def test_a_result_that_is_open_for_writing_and_one_whose_holder_was_killed():
    MAKERS["run"]()
    with h5py.File("r.h5", "r+"), open("r.h5", "rb") as held:
        Path("left.h5").write_bytes(held.read())
        assert odectl.read("r.h5").status == odectl.read("left.h5").status == "ok"


def test_hdf5_never_sees_the_damaged_result_that_a_run_replaces(cli, monkeypatch):
    MAKERS["run"]()
    flip("r.h5", 3000)
    modes, file = [], h5py.File
    monkeypatch.setattr(h5py, "File", lambda raw, mode: modes.append(mode) or file(raw, mode))
    done = cli("solve", "harmonic", "--until", "1e6", "--points", 9, "--checkpoint", 1e-9, "-o", "r.h5")
    assert done.code == 0 and modes == ["w"]


@pytest.mark.parametrize("make", [MAKERS["run"], lambda: shutil.copy(STORED / "plain.h5", "r.h5")])
def test_resume_keeps_a_user_s_notes(cli, make):
    make()
    with h5py.File("r.h5", "r+") as file:
        file["y"].attrs["units"] = "m"
    with h5py.File(re.search(r"kept in (.*)\.", cli("resume", "r.h5", "--until", 999).err)[1]) as copy:
        assert copy["y"].attrs["units"] == "m"
    assert odectl.read("r.h5").t[-1] == 999 and "added" not in cli("resume", "r.h5").err
