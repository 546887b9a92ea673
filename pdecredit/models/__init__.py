"""The shipped models. Each uses only the public interface, so each is also an example of writing your own."""

from importlib import import_module as _import_module
from typing import Any as _Any

from pdecredit.errors import unknown_name as _unknown_name

_HOMES = {
    "merton": "merton.Merton",
    "leland": "leland.Leland",
    "leland-stochastic-volatility": "leland_stochastic_volatility.LelandStochasticVolatility",
    "leland-toft": "he_xiong.LelandToft",
    "he-xiong": "he_xiong.HeXiong",
    "regime-rollover": "regime_rollover.RegimeRollover",
    "chen-xu-yang": "chen_xu_yang.ChenXuYang",
    "chen-xu-yang-lumpy": "chen_xu_yang.ChenXuYangLumpy",
    "regime-restructuring": "chen_2010.RegimeRestructuring",
    "chen-2010": "chen_2010.Chen2010",
    "manuelli-sanchez": "manuelli_sanchez.ManuelliSanchez",
    "manuelli-sanchez-one-bond": "manuelli_sanchez.ManuelliSanchezOneBond",
    "black-cox": "feldhutter_schaefer.BlackCox",
    "collin-dufresne-goldstein": "feldhutter_schaefer.CollinDufresneGoldstein",
    "stochastic-debt": "feldhutter_schaefer.StochasticDebt",
    "svj": "feldhutter_schaefer.StochasticVolatilityJumps",
}

MODEL_NAMES = tuple(_HOMES)


def model_class(name: str) -> _Any:
    """The class of the shipped model with this name, such as "chen-xu-yang"."""
    if not isinstance(name, str) or name not in _HOMES:
        raise _unknown_name("model", str(name), _HOMES)
    module, _, attribute = _HOMES[name].rpartition(".")
    return getattr(_import_module(f"pdecredit.models.{module}"), attribute)


def __getattr__(attribute: str) -> _Any:
    for name, home in _HOMES.items():
        if home.endswith(f".{attribute}"):
            return model_class(name)
    raise AttributeError(f"module 'pdecredit.models' has no attribute {attribute!r}")


def __dir__() -> list[str]:
    return ["MODEL_NAMES", "model_class", *(home.rpartition(".")[2] for home in _HOMES.values())]
