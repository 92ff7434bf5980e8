"""The modifications that searches commonly hold, with the short names that tools give them.

Unimod does not say which are common, and among all of its entries a rounded mass such as K[+42.0] has many readings.
Stored scores are keyed on the masses that a library resolves to, so a change to a mass or a site here voids some.
"""

from typing import NamedTuple


class Modification(NamedTuple):
    unimod: int
    mass: float
    sites: str  # where it is common: residues, `n` and `c` for the termini
    names: str  # Unimod's, then other tools', between spaces


CARBAMIDOMETHYL = Modification(4, 57.021464, "Cn", "Carbamidomethyl Carbamidomethylation CAM")
KNOWN = (
    Modification(1, 42.010565, "Kn", "Acetyl Acetylation ac 1Ac"),
    Modification(2, -0.984016, "c", "Amidated Amidation Ami"),
    Modification(3, 226.077598, "K", "Biotin"),
    CARBAMIDOMETHYL,
    Modification(5, 43.005814, "Kn", "Carbamyl Carbamylation"),
    Modification(6, 58.005479, "C", "Carboxymethyl"),
    Modification(7, 0.984016, "NQR", "Deamidated Deamidation Citrullination de Dea"),
    Modification(17, 99.068414, "C", "NIPCAM"),
    Modification(21, 79.966331, "STYH", "Phospho Phosphorylation ph Pho"),
    Modification(23, -18.010565, "", "Dehydrated"),
    Modification(24, 71.037114, "C", "Propionamide"),
    Modification(26, 39.994915, "n", "Pyro-carbamidomethyl PCm"),
    Modification(27, -18.010565, "n", "Glu->pyro-Glu PGE"),
    Modification(28, -17.026549, "n", "Gln->pyro-Glu PGQ"),
    Modification(30, 21.981943, "DE", "Cation:Na"),
    Modification(31, 105.057849, "C", "Pyridylethyl"),
    Modification(34, 14.01565, "KRDEH", "Methyl Methylation me 1Me"),
    Modification(35, 15.9949146, "MWHP", "Oxidation Hydroxyproline ox Oxi"),
    Modification(36, 28.0313, "KRn", "Dimethyl 2Me"),
    Modification(37, 42.04695, "K", "Trimethyl 3Me"),
    Modification(39, 45.987721, "C", "Methylthio"),
    Modification(40, 79.956815, "", "Sulfo"),
    Modification(41, 162.052824, "K", "Hex"),
    Modification(43, 203.079373, "NST", "HexNAc"),
    Modification(44, 204.187801, "C", "Farnesyl"),
    Modification(45, 210.198366, "n", "Myristoyl"),
    Modification(47, 238.229666, "C", "Palmitoyl"),
    Modification(56, 45.029395, "Kn", "Acetyl:2H(3)"),
    Modification(58, 56.026215, "Kn", "Propionyl"),
    Modification(59, 59.036279, "Kn", "Propionyl:13C(3)"),
    Modification(64, 100.016044, "K", "Succinyl"),
    Modification(108, 125.047679, "C", "Nethylmaleimide NEM"),
    Modification(121, 114.042927, "K", "GG GlyGly"),
    Modification(122, 27.994915, "", "Formyl"),
    Modification(136, 104.026215, "K", "Benzoyl"),
    Modification(184, 9.030193, "FY", "Label:13C(9)"),
    Modification(188, 6.020129, "KRLI", "Label:13C(6) Lys6 Arg6"),
    Modification(199, 32.056407, "Kn", "Dimethyl:2H(4)"),
    Modification(213, 541.06111, "", "ADP-Ribosyl"),
    Modification(214, 144.102063, "Kn", "iTRAQ4plex"),
    Modification(259, 8.014199, "K", "Label:13C(6)15N(2) Lys8"),
    Modification(262, 3.01883, "L", "Label:2H(3)"),
    Modification(267, 10.008269, "R", "Label:13C(6)15N(4) Arg10"),
    Modification(268, 6.013809, "VP", "Label:13C(5)15N(1)"),
    Modification(269, 10.027228, "F", "Label:13C(9)15N(1)"),
    Modification(299, 43.989829, "E", "Carboxy"),
    Modification(312, 119.004099, "C", "Cysteinyl"),
    Modification(330, 36.07567, "Kn", "Dimethyl:2H(6)13C(2)"),
    Modification(345, 47.984744, "C", "Trioxidation"),
    Modification(351, 3.994915, "W", "Trp->Kynurenin"),
    Modification(354, 44.985078, "Y", "Nitro"),
    Modification(365, 105.021464, "Kn", "ICPL"),
    Modification(368, -33.987721, "C", "Cys->Dha"),
    Modification(374, -1.007825, "C", "Dehydro"),
    Modification(385, -17.026549, "n", "Ammonia-loss"),
    Modification(425, 31.989829, "MWC", "Dioxidation"),
    Modification(481, 4.025107, "K", "Label:2H(4) Lys4"),
    Modification(510, 34.063117, "Kn", "Dimethyl:2H(4)13C(2)"),
    Modification(526, -48.003371, "M", "Dethiomethyl"),
    Modification(530, 37.955882, "DE", "Cation:K"),
    Modification(535, 383.228103, "K", "LRGG"),
    Modification(695, 7.017164, "LI", "Label:13C(6)15N(1)"),
    Modification(730, 304.20536, "", "iTRAQ8plex"),
    Modification(737, 229.162932, "Kn", "TMT6plex TMT10plex TMT11plex"),
    Modification(738, 225.155833, "Kn", "TMT2plex"),
    Modification(739, 224.152478, "Kn", "TMT"),
    Modification(747, 86.000394, "K", "Malonyl"),
    Modification(776, 130.079062, "C", "NEM:2H(5)"),
    Modification(888, 140.094963, "Kn", "mTRAQ"),
    Modification(889, 144.102063, "Kn", "mTRAQ:13C(3)15N(1)"),
    Modification(897, 3.98814, "R", "Label:15N(4)"),
    Modification(1289, 70.041865, "K", "Butyryl"),
    Modification(1302, 148.109162, "Kn", "mTRAQ:13C(6)15N(2)"),
    Modification(1363, 68.026215, "K", "Crotonyl"),
    Modification(1848, 114.031694, "", "Gluratylation Glutaryl"),
    Modification(1849, 86.036779, "K", "hydroxyisobutyryl"),
    Modification(2016, 304.207146, "Kn", "TMTpro TMT16plex TMT18plex"),
    Modification(2017, 295.189592, "Kn", "TMTpro_zero"),
    Modification(2062, 296.184841, "C", "DBIA"),
    Modification(2114, 72.021129, "K", "Lactylation Lactyl"),
)
