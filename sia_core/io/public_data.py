"""Where the public data files are, and how to fetch them. None ships with the project."""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from ..errors import SiaError

GITHUB = "https://raw.githubusercontent.com"


class PublicFile(NamedTuple):
    """Where `download` finds a file, and how it checks it."""

    remote: str  # repository, pinned commit and path
    sha256: str


_OGA1_FOLDER = "LIVVkit/ISMIP-HOMily/289330f4f0dce372a2e76126f65aa783c86911a8/ismip_all/oga"
_OGA1 = {
    "oga1b005": "42a72ed0b095ee7c7bb6c6dc96b20bde13d027f6d70f1de50e9e936b8a03803f",
    "oga1b020": "df839301e0409a08e967ffe25a7cfc6cf67193ffdb74fbcdb8cdb7a1d94e38d3",
    "oga1b080": "20bcc2e0b029748ff1181f69514a0306504a5c20b905d9a5e410a72b1b924e23",
    "oga1c020": "d9973f50711cf307dd61659329fa43f1e170064979b4ea940159e6c1eeaf3fe9",
    "oga1c080": "46a6e208fabfcc27e144b746179ec4f51e5ef1697a0f86df975449c7cbd7c272",
    "oga1d005": "be71c491365596eeaf08a7133d86b28d426bc43d1c9a7e5a482d4937123ce750",
    "oga1d020": "1c4d6c176437374d85fe55122642d2e02d3696b3afd42cc2397462beff5455aa",
    "oga1d080": "abc8916dffbe0128476e459b888f20de824e3b0cb10ee102904a2d7b919b1ee6",
    "oga1e000": "2fac807ce4f64ec18847421fefabbc19b3942b9cd151eabab62aabf787ccd465",
    "oga1f000": "95c14095f652b115e682f9e971f43422263b9b0bc7f50e04e1fdf5916fecdb01",
    "oga1f001": "d807746b5d397d07195dfa72634d3049df52a4d90d90e342858981665587f3e4",
}

FILES = {
    "GRL-16KM_TOPO-M17.nc": PublicFile(
        "palma-ice/yelmo/a500072fbbc6c609c48a8deb980da74409dca491/"
        "input/Greenland/GRL-16KM/GRL-16KM_TOPO-M17.nc",
        "535578a9d8b8829ab3e00caa6b89a26647a18b6e8bc9cd0b80b267a4de433035",
    ),
    "flowlines/arolla100.dat": PublicFile(
        "WangYuzhe/PoLIM-Polythermal-Land-Ice-Model/668e584ca883a1d412c73d5fcd56f62e0e2c0afe/"
        "arolla100.dat",
        "386d8a0fed4b7a503bf2397e68ab720d9458fd24a5538a015be17802664d50ad",
    ),
    "flowlines/glc1-fetal2011_bed.dat": PublicFile(
        "andrewdnolan/thermal-structure/70e3f8410ab4c6b2a8278e947cda5e198f06d89e/"
        "input_data/topography/glc1-fetal2011_bed.dat",
        "1fc54ecbbceefa804db097abc90cbbd5e2901b16ce6ba583756c9790e98d261e",
    ),
    "flowlines/glc1-fetal2011_surf.dat": PublicFile(
        "andrewdnolan/thermal-structure/70e3f8410ab4c6b2a8278e947cda5e198f06d89e/"
        "input_data/topography/glc1-fetal2011_surf.dat",
        "6aa1c7cbd7961ce575bbcf4facd0d9be7dcb0ad95f3f38726eb73d75e8065bb2",
    ),
    "flowlines/gris_cross_profile_lat_70.csv": PublicFile(
        "bueler/mg-glaciers/4ab656fd3a2571238fa38d5850ec18a0b7ab058a/"
        "paper/genfigs/gis/gris_cross_profile_lat_70.csv",
        "3055dbe4fca7c3f5b16ec69fc2c41f102bbabc9e77ebc75fa5058a829fd6d3b6",
    ),
    "hintereisferner/hef_srtm.tif": PublicFile(
        "OGGM/oggm-sample-data/99651428d84b68735c87001da70983fa369abd59/test-files/hef_srtm.tif",
        "079f80987a4f309a2210e86399ad05c994d2bd9b2eec8acb0f66f06f5b746bf0",
    ),
    "hintereisferner/RGI60-11.00897_thickness.tif": PublicFile(
        "OGGM/oggm-sample-data/99651428d84b68735c87001da70983fa369abd59/"
        "test-files/consensus_composite/RGI60-11.00897_thickness.tif",
        "92debf889c7a7c54e0206f9feb679850d7f9760d13abb0d3cccf35e5da9eb7d5",
    ),
    **{
        f"ismip-hom/{name}.txt": PublicFile(f"{_OGA1_FOLDER}/{name}.txt", sha256)
        for name, sha256 in _OGA1.items()
    },
}


def download_folder() -> Path:
    return user_cache_path("sia_core") / "data"


def folders() -> list[Path]:
    """The places searched, in order: $SIA_DATA_DIR, data/, the checkout's data/, the cache."""
    chosen = os.environ.get("SIA_DATA_DIR")
    checkout = Path(__file__).parents[2]
    return [
        *([Path(chosen).expanduser()] if chosen else []),
        Path("data"),
        *([checkout / "data"] if (checkout / "pyproject.toml").exists() else []),
        download_folder(),
    ]


def newest(folder: Path, *patterns: str) -> Path | None:
    """Of the files that match the first pattern to match any, the one with the highest version."""

    def version(path: Path) -> list[int | str]:
        parts = re.split(r"(\d+)", path.stem)
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    for pattern in patterns:
        if matches := [path for path in folder.glob(pattern) if path.is_file()]:
            return max(matches, key=version)
    return None


def find(*patterns: str) -> Path | None:
    """`newest`, in the first folder that has a match."""
    return next(filter(None, (newest(folder, *patterns) for folder in folders())), None)


def _share(path: Path) -> None:
    """Pooch leaves a download to its owner alone. Give it the mode of any new file."""
    status = path.stat()
    if status.st_uid == os.getuid() and stat.S_IMODE(status.st_mode) == 0o600:
        umask = os.umask(0o077)
        os.umask(umask)
        path.chmod(0o666 & ~umask)


def download(
    folder: Path | None = None, files: dict[str, PublicFile] = FILES, server: str = GITHUB
) -> list[Path]:
    """Fetch the files that are missing or damaged, and verify their checksums."""
    import pooch  # slow to import, and only needed here

    folder, paths = folder or download_folder(), []
    for name, (remote, sha256) in files.items():
        target, url = folder / name, f"{server}/{remote}"
        try:
            pooch.retrieve(url, f"sha256:{sha256}", target.name, target.parent)
        except (OSError, ValueError) as error:
            raise SiaError(
                f"Could not fetch {name} from {url}: {error}\nTry again, or save it as {target}."
            ) from error
        with suppress(OSError):  # some mounts have no modes
            _share(target)
        paths.append(target)
    return paths
