"""From the precursors that a search found to the forms that it reports: first their sites, then their channels."""

import logging
from dataclasses import replace

from osprey_gpu.experiment.findings import Findings
from osprey_gpu.forms.channels.partners import list_partners
from osprey_gpu.forms.channels.separate import separate_channels
from osprey_gpu.forms.sites.isomers import Isomers, list_isomers
from osprey_gpu.forms.sites.localise import localise
from osprey_gpu.forms.sites.movable import movable_modifications
from osprey_gpu.forms.sites.table import sites_of
from osprey_gpu.forms.sites.unread import without_localising
from osprey_gpu.labels.recognise import recognise_channels
from osprey_gpu.labels.scheme import Scheme, read_scheme
from osprey_gpu.workers.worker import Worker, Workers

log = logging.getLogger(__name__)


def resolve_forms(worker: Worker, workers: Workers, findings: Findings) -> Findings:
    """The same findings if there is no variable modification and no label among them."""
    config, targets = worker.config, findings.shortlist.entry[~findings.catalogue.is_decoy[findings.shortlist.entry]]
    if not len(targets):
        return findings
    is_recognised = config.channels is None
    channels = config.channels or (recognise_channels(worker.catalogue) if is_recognised and config.library else ())
    scheme = read_scheme(channels) if channels else Scheme()
    movable = movable_modifications(scheme.split(findings.catalogue.peptides_of(targets))[0], config)
    unread = [run.files.name for run in findings.runs if run.files.spectra is None]

    isomers = list_isomers(findings, movable, scheme) if movable else None
    if isomers:
        findings = _with_sites(worker, workers, findings, isomers, unread)
    partners = list_partners(findings, scheme, worker.catalogue if is_recognised else None) if channels else None
    if partners and unread:
        log.warning("Labelled partners are not told apart, and get no ratios: %s is out of reach", unread[0])
    elif partners:
        if is_recognised:
            log.info("The library has labelled partners: %s. --channel none would ignore that", ", ".join(channels))
        findings = separate_channels(worker, workers, findings, partners, scheme)
        findings = replace(findings, sites=sites_of(findings.catalogue, isomers) if isomers else None)
    return findings


def _with_sites(worker: Worker, workers: Workers, findings: Findings, isomers: Isomers, unread: list[str]) -> Findings:
    if not isomers.is_contested.any():
        return without_localising(findings, isomers)
    if unread:
        log.warning(
            "Sites are not localised, and a form that could be another has peptidoform_q 1: %s is out of reach",
            unread[0],
        )
        return without_localising(findings, isomers)
    kinds = ", ".join(f"{kind.name}@{kind.letters}" for kind in isomers.placements.compositions.movable)
    log.info("Localising %s in %s precursors", kinds, f"{isomers.is_contested.sum():,}")
    return localise(worker, workers, findings, isomers)
