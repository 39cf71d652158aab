"""Gates learned from data. Training needs the extra `learn`; running a trained gate does not."""

from calcyte.learn.gates import LearnedGate, load, ryr
from calcyte.learn.reading import read_csv
from calcyte.learn.recordings import Recording
from calcyte.learn.response import respond
from calcyte.learn.sets import cosine_pulses, designed_pulses, random_pulses
from calcyte.learn.training import train, train_one_step

__all__ = [
    "LearnedGate",
    "Recording",
    "cosine_pulses",
    "designed_pulses",
    "load",
    "random_pulses",
    "read_csv",
    "respond",
    "ryr",
    "train",
    "train_one_step",
]
