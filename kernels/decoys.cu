// A library's fragments, moved from a target to its decoy.

// Each ion keeps its type, number, charge and loss, and gains the mass by which the decoy's residues in it outweigh
// the target's. `templates` holds the peptide that each record describes: for a target, its own.
KERNEL move_fragments(int items, const int* chosen, const Entry* entries, const long long* offsets,
                      const unsigned short* codes, const Residue* alphabet, const int* templates, Fragments* fragments) {
    FOR_EACH_ITEM(item, items) {
        prefetch_sequences(item, items, chosen, entries, offsets, codes);
        const Entry entry = entries[chosen[item]];
        if (entry.peptide == templates[item]) continue;
        const Sequence decoy = sequence_of(entry, offsets, codes, alphabet);
        const unsigned short* target = codes + offsets[templates[item]];
        Fragments& own = fragments[item];
        PerLane<FRAGMENTS> gain;
        PerLane<FRAGMENTS, int> prefix;  // residues before the cleavage
        LANES(f, FRAGMENTS) prefix[f] = own.ion_type[f] >= 'x' ? decoy.length - own.number[f] : own.number[f];
        for (int i = 0; i < decoy.length - 1; ++i) {
            const float step = alphabet[decoy.codes[i]].mass - alphabet[target[i]].mass;
            LANES(f, FRAGMENTS) gain[f] += step * one_if(i < prefix[f]);
        }
        LANES(f, FRAGMENTS) {
            const float moved = (own.ion_type[f] >= 'x' ? -gain[f] : gain[f]) / most((int)own.charge[f], 1);
            own.mz[f] = own.mz[f] > 0 ? most(own.mz[f] + moved, 1.0f) : 0;
        }
    }
}
