"""The script that `odectl solve` of a published model replaces: python roadrunner_script.py MODEL.xml UNTIL NAME..."""

import sys

import h5py
import roadrunner

if __name__ == "__main__":
    rows = roadrunner.RoadRunner(sys.argv[1]).simulate(0, float(sys.argv[2]), 101, sys.argv[3:])
    with h5py.File("peer.h5", "w") as file:
        file["y"] = rows
