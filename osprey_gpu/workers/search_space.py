"""What a search looks for: a library's precursors or a FASTA's digest."""

import logging
from dataclasses import dataclass

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.library.assays import LibraryAssays
from osprey_gpu.progress import Progress

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SearchSpace:
    catalogue: Catalogue
    library: LibraryAssays | None  # None: the assays are predicted


def open_search_space(config: Config, progress: Progress) -> SearchSpace:
    space = _as_given(config, progress)
    space = _with_channels(space, config.channels, progress) if config.channels else space
    return _with_entrapment(space, config, progress) if config.entrapment else space


def _with_entrapment(space: SearchSpace, config: Config, progress: Progress) -> SearchSpace:
    from osprey_gpu.entrapment.adding import with_entrapment

    with progress.stage("entrapment"):
        settings = config.digest.enzyme_rule, config.library_settings, config.threads
        return SearchSpace(*with_entrapment(space.catalogue, space.library, *settings))


def _with_channels(space: SearchSpace, channels: tuple[str, ...], progress: Progress) -> SearchSpace:
    from osprey_gpu.labels.expand import with_channels
    from osprey_gpu.labels.scheme import read_scheme

    scheme = read_scheme(channels)
    with progress.stage("labels"):
        space = SearchSpace(*with_channels(space.catalogue, space.library, scheme))
    log.info("In the channels %s: %s target precursors", ", ".join(scheme.names), f"{space.catalogue.targets:,}")
    return space


def _as_given(config: Config, progress: Progress) -> SearchSpace:
    if config.library is None:
        from osprey_gpu.fasta.catalogue import digest_catalogue

        with progress.stage("digest", config.fasta[0].name) as advance:
            catalogue = digest_catalogue(config.fasta, config.digest, config.library_settings, config.threads, advance)
        names, digest = ", ".join(path.name for path in config.fasta), config.digest
        size = f"{catalogue.targets:,} target precursors of {catalogue.peptide[catalogue.targets - 1] + 1:,} peptides"
        rules = f"{digest.enzyme_name}, missed cleavages: {digest.missed_cleavages}"
        log.info("%s: %s (%s)", names, size, ", ".join([rules, *digest.fixed_mods, *digest.variable_mods]))
        return SearchSpace(catalogue, None)
    from osprey_gpu.library.load import open_library

    with progress.stage("library", config.library.name) as advance:
        catalogue, library = open_library(config.library, config.library_settings, config.threads, advance)
        if config.fasta:
            from osprey_gpu.fasta.annotate import with_fasta_proteins

            catalogue = with_fasta_proteins(
                catalogue, config.fasta, config.digest, config.library_settings.decoy_prefixes
            )
    return SearchSpace(catalogue, library)
