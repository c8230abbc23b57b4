"""The two standards to which numerical searches are held."""

from enum import Enum


class Accuracy(Enum):
    SEARCH = "good enough to steer a search; nothing found at this accuracy is reported"
    CERTIFY = "fit for a certificate"
