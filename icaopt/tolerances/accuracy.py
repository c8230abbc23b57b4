"""The two standards to which numerical searches are held."""

from enum import Enum


class Accuracy(Enum):
    SEARCH = "good enough to steer a search, and to bound the gaps of local optima"
    CERTIFY = "fit for a certificate"
