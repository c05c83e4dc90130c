"""The units. Each name in `__all__` is also a `type` in case files."""

from kraftsim.core.exports import lazily

__all__, __getattr__, __dir__ = lazily(
    __name__,
    {
        "calciner": ("Calciner",),
        "control": ("LimeDosing", "PIController", "RatioControl", "Sensor"),
        "digester": ("Digester",),
        "digester_continuous": ("ContinuousDigester",),
        "dissolving": ("DissolvingTank", "SmeltFeed"),
        "equilibrium_causticizer": ("EquilibriumCausticizer",),
        "extruder": ("Extruder",),
        "extruder_feeds": ("ExtruderLiquidFeed", "ExtruderSolidFeed"),
        "feeds": ("LimeFeed", "LiquorFeed"),
        "hot_feeds": ("GasFeed", "LimestoneFeed"),
        "kiln": ("LimeKiln",),
        "mud_preparation": ("MudDryer", "Preheater", "TubeLoading"),
        "piping": ("Heater", "Mixer", "SamplePoint", "Splitter"),
        "separators": ("Clarifier", "Classifier", "MudFilter", "MudWasher", "Separator"),
        "slaker": ("Causticizer", "Slaker"),
        "sorbent": ("LimestoneParticle",),
        "storage": ("LimeSilo", "StorageTank"),
        "sulphur_capture": ("SulphurCaptureBed",),
    },
)
