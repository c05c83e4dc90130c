"""Connecting units, and the shipped flowsheets as functions."""

from kraftsim.core.exports import lazily

__all__, __getattr__, __dir__ = lazily(
    __name__,
    {
        "causticizing_train": ("causticizing",),
        "closed_loop": ("recausticizing",),
        "controlled_train": ("lime_control",),
        "mill_comparison": ("two_mills",),
        "pulp_mill": ("mill",),
        "solar_loop": ("solar_lime_cycle",),
    },
)
