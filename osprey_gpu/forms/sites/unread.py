"""Findings with sites, for when no run has to be read again, or one cannot be."""

from dataclasses import replace

import numpy as np

from osprey_gpu.experiment.findings import Findings
from osprey_gpu.forms.findings import Forms, next_tables, with_forms
from osprey_gpu.forms.sites.isomers import Isomers
from osprey_gpu.forms.sites.rows import with_site_columns
from osprey_gpu.forms.sites.table import sites_of
from osprey_gpu.workers import cache


def without_localising(findings: Findings, isomers: Isomers) -> Findings:
    """Every precursor stays as the search found it. One that has other placements gets no confidence in its own."""
    shortlist, none = findings.shortlist, np.empty(0, np.intp)
    no_forms = Forms(findings.catalogue.peptides_of(none), none, shortlist.fragments[none], shortlist.common_rt[none])
    kept, renumbering = with_forms(findings, np.zeros(len(shortlist.entry), bool), no_forms)
    kept = replace(kept, sites=sites_of(kept.catalogue, isomers))
    runs = next_tables(findings.runs, "sites", [cache.fingerprint("as found", run.final_key) for run in findings.runs])
    for old, new in zip(findings.runs, runs, strict=True):
        table = with_site_columns(old.final_table(), renumbering, kept, isomers)
        table |= {name: renumbering.new_entries(table[name]) for name in ("entry", "trace_entry")}
        cache.save(new.final_path, new.final_key, table)
    return replace(kept, runs=runs)
