// An entry's residues, and the ladder of b and y ions that they give.

constexpr float PROTON = 1.00727647f;
constexpr float WATER = 18.0105647f;

// An entry of the catalogue.
RECORD Entry {
    float precursor_mz;
    int peptide;
    int charge;
    int fold;  // of cross-fitting, once taken modulo the number of folds: the same for a target and its decoy
};

// What a residue's code stands for: an amino acid with its modification, a terminal one included.
RECORD Residue {
    float mass;
    float shift;  // the modifications' part of the mass
    float n_term_shift;  // the N-terminus's part of the shift
    int letter;
};

// The catalogue as kernels take it. Peptide p has the residues alphabet[codes[i]], i from offsets[p] to offsets[p + 1].
struct Sequence {
    const unsigned short* codes;
    const Residue* alphabet;
    int length;
};

DEVICE Sequence sequence_of(const Entry& entry, const long long* offsets, const unsigned short* codes,
                            const Residue* alphabet) {
    const long long first = offsets[entry.peptide];
    return Sequence{codes + first, alphabet, (int)(offsets[entry.peptide + 1] - first)};
}

// A batch's entries lie all over the catalogue, and each read leads to the next: entry, offset, codes. So a CPU fetches
// them some items ahead, each step for an item whose step before has arrived.
DEVICE void prefetch_sequences(long long item, long long items, const int* chosen, const Entry* entries,
                               const long long* offsets, const unsigned short* codes = nullptr) {
    if (TEAM_SIZE > 1 || item + 6 >= items) return;
    prefetch(entries + chosen[item + 6]);
    prefetch(offsets + entries[chosen[item + 4]].peptide);
    if (codes) prefetch(codes + offsets[entries[chosen[item + 2]].peptide]);
}
