"""The original files of the public data sets: fetched once, and checked by their SHA-256."""

import hashlib
import os
from pathlib import Path

from ..._errors import InputError, log
from ..._files import atomic, cache_folder, writable

_PAUSE = 0.5  # seconds
_HOST = "https://raw.githubusercontent.com/"
_LOGISTIC = "lanadescheemaeker/logistic_models/9e10e6e631c91adc8e85e8a4130caf9eca835d85/Data/"
_MICE = (
    "gerberlab/MDSINE2_Paper/1b20972a7dacd9dca9d801d3011556647bbc64f1"
    "/datasets/gibson/healthy/raw_tables/"
)
# name: (folder on the host at a fixed commit, or the file if it has another name there; SHA-256)
FILES = {
    "caporaso.mat": (
        "brianwji/Macroecological-Relationships/3a69e6ade834b4f4553e1ba100cdf07784000fcd/matData/",
        "ea9fa33af3ea3dfb86c2e6a989a6d0c0b93111737e89c2e92b64ab3a6ec678a9",
    ),
    "CAEMP25N_MSA_2001_2022.csv": (
        "bjaros20/ST-Apportionment/1e9e9de1e1158215e7c30174ff7ff745716b6171/data/raw/",
        "046a398c96b7e7b10fee6dcc9c7f956d3fb094340432a44a51bb20808f064e5e",
    ),
    "bci_sql_to_r.csv": (
        "overstreeth/fgeo.abundance/d823d3629fe601d53e259b1d136902ca25f494b1"
        "/inst/issues/59_abund_tables/",
        "72a7baeb9d3f948359b36209295f9add91a05bfde03453db28e630b01b99106c",
    ),
    "BCITRAITS_20101220.xlsx": (
        "rafaeldandrea/Spatial-niche/c27fe02447671ebe5b8347fb095d8e9d5739dbd9/Data/",
        "00c3c7141daf4c07c37191d80fdf62b70081ca6ba01171dd460878da25024e89",
    ),
    "25_timeseries.txt": (
        _LOGISTIC + "Faust/25_timeseries/",
        "eb429ac0b1c33af292d11c8f8c4d4c719d72c13f0348168a2d408cb7616d486f",
    ),
    "28_timeseries.txt": (
        _LOGISTIC + "Faust/28_timeseries/",
        "ef29a9ea5ebd34ff750f03a3d375e8a65fda41e2c20084747b4dbd0853b83dc6",
    ),
    "F4_L_palm_L6.txt": (
        _LOGISTIC + "Caporaso/",
        "e9d99541c091912ed0b81ddb7521f17fef5583ddfafe944aed4baeb3f08b2403",
    ),
    "F4_tongue_L6.txt": (
        _LOGISTIC + "Caporaso/",
        "576a390b9485f10e613c4e3dcb1296785c8d4e8a0f1f7f51932ab901bd794372",
    ),
    "mice_counts.tsv": (
        _MICE + "counts.tsv",
        "f2cad0550525a2bee52ebbdceb966f5c77fbdcf1dd19403b2b315aee17ecf966",
    ),
    "mice_metadata.tsv": (
        _MICE + "metadata.tsv",
        "fe0c2f8f2c0f2c340ac613a5024da291a2dae8283d4fb67bf8a0f605cb7c50dc",
    ),
    "mice_qpcr.tsv": (
        _MICE + "qpcr.tsv",
        "cca441f0baeb21bd4101a6452634f57a79d99c2c8470ebdb5e4d29a2e6da6af0",
    ),
    "mice_perturbations.tsv": (
        _MICE + "perturbations.tsv",
        "2550ecdefbc3dcb3540015c82b0e57072627a84c2b149cd144bb1fad48560b1c",
    ),
    "mice_taxonomy.tsv": (
        _MICE + "rdp_species.tsv",
        "b34b54ce36d60e1d52f43275b024191d95023cd98370bcc63140ca53a4dd166a",
    ),
    "lakeWAplankton.rda": (
        "cran/MARSS/11800327da74a33fc1b1f86dbac7947fc25e3310/data/",
        "24eb1c1395f8c8c5ccbb4d1a39df61be69f42ceff0b44f0b9ab468507cd68dfc",
    ),
    "mallard_family.RData": (
        "cran/fido/f89001f5a5ddffc409acc758c459224ba5ca4486/data/",
        "b221fbfe3e4e31b93f3d74d37f8cd94398a9db33936e8d3ecf806906a9baad8c",
    ),
}


def address(name: str) -> str:
    location = FILES[name][0]
    return _HOST + location + name * (location[-1:] in ("/", ""))


def _download(url: str) -> bytes:
    """A busy server is asked again, after pauses that double."""
    import requests
    from requests.adapters import HTTPAdapter, Retry

    busy = (429, 500, 502, 503, 504)
    retry = Retry(5, connect=1, status_forcelist=busy, backoff_factor=_PAUSE, raise_on_status=False)
    with requests.Session() as session:
        session.mount(url, HTTPAdapter(max_retries=retry))
        response = session.get(url, timeout=30)
        response.raise_for_status()
        return response.content


def fetch(name: str) -> Path:
    """The file in the folder ``BAYESFLUCT_DATA`` if it is there, or else in the cache."""
    digest = FILES[name][1]
    url, cache = address(name), cache_folder("data")
    own = Path(os.environ.get("BAYESFLUCT_DATA") or cache).expanduser() / name
    for path in (path for path in (own, cache / name) if os.access(path, os.R_OK)):
        if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == digest:
            return path
        if path.is_file() and path.parent != cache:
            raise InputError(
                f"{path} is not the published file: its SHA-256 differs. Get it again from {url}"
            )
    if not writable(cache):
        raise InputError(f"Cannot write into {cache}. Name another folder in BAYESFLUCT_CACHE.")
    log.warning(f"Downloading {url}")
    try:
        content = _download(url)
        if hashlib.sha256(content).hexdigest() != digest:
            raise ValueError("what arrived has the wrong SHA-256")
    except (OSError, ValueError) as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = type(error).__name__ if isinstance(error, OSError) else str(error)
        cause = f"the server answered {status}" if status else cause
        raise InputError(
            f"Could not download {name} ({cause}). Get it from {url} and save it as {own}, or in "
            "a folder that BAYESFLUCT_DATA names."
        ) from error
    with atomic(cache / name) as scratch:  # with the user's usual mode, so that a lab can share it
        scratch.write_bytes(content)
    return cache / name
